/** The newest block that a tab has seen. Number 0 says that it has seen none. */
export type Seen = { number: number; hash?: string | undefined }

export function formatSeen({ number, hash }: Seen): string {
  return hash ? `${number}:${hash}` : `${number}`
}

/** A visitor's word, so it only ever shapes that visitor's own call. Junk counts as no claim. */
export function parseSeen(header: string | undefined): Seen | undefined {
  if (!header) return undefined
  const [, number, hash] =
    /^(\d{1,15}|0x[\da-f]{1,12})(?::(0x[\da-f]{64}))?$/.exec(header.trim().toLowerCase()) ?? []
  return number ? { number: Number(number), hash } : undefined
}
