import type { BaseError } from 'viem'

export function shorten(hex: string): string {
  return hex.length > 16 ? `${hex.slice(0, 8)}…${hex.slice(-4)}` : hex
}

/** The line of an error that says what happened. viem's full message is a page long. */
export function explain(error: Error): string {
  const { details, shortMessage } = error as BaseError
  return details || shortMessage || error.message
}

export function clockTime(ms: number): string {
  return new Date(ms).toLocaleTimeString([], { hour12: false })
}
