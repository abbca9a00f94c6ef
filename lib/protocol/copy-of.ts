/**
 * For text that is kept after its request has ended. In V8 a slice of a string keeps the whole
 * string in memory, and so does anything joined from that slice, where no limit of ours counts it.
 */
export function copyOf(text: string): string {
  return Buffer.from(text).toString()
}
