import { type Head, heightOf, type Log } from './node'

export type Entry = {
  height: number
  hash: string
  timestamp: number
  logs: Log[]
  /** Counts delivered blocks, so that a watcher is never told to undo what it did not see. */
  sequence: number
}

const maxLogs = 20_000

/** The latest blocks of a stream, oldest first: what a reorg can undo. Never empty. */
export class History {
  readonly entries: Entry[]
  /** Whether blocks were delivered that can no longer be undone. */
  trimmed = false
  readonly #depth: number

  /** Starts just before `next`, which is then the first block to deliver. */
  constructor(next: Head, depth: number) {
    const timestamp = Number(next.timestamp)
    this.entries = [
      { height: heightOf(next) - 1, hash: next.parentHash, timestamp, logs: [], sequence: -1 },
    ]
    this.#depth = depth
  }

  get oldest(): Entry {
    return this.entries[0] as Entry
  }

  get tip(): Entry {
    return this.entries.at(-1) as Entry
  }

  has(head: Head): boolean {
    return this.entries[heightOf(head) - this.oldest.height]?.hash === head.hash
  }

  /** Delivered already, or from a node that lags. A new fork would have a later timestamp. */
  isOld(head: Head): boolean {
    const { height, timestamp } = this.oldest
    return this.has(head) || (heightOf(head) < height && Number(head.timestamp) <= timestamp)
  }

  add(head: Head, logs: Log[], sequence: number): void {
    const { entries } = this
    const timestamp = Number(head.timestamp)
    entries.push({ height: heightOf(head), hash: head.hash, timestamp, logs, sequence })
    let kept = entries.reduce((sum, entry) => sum + entry.logs.length, 0)
    while (entries.length > this.#depth + 1 || (kept > maxLogs && entries.length > 2)) {
      const dropped = entries.shift() as Entry
      kept -= dropped.logs.length
      this.trimmed ||= dropped.sequence >= 0
    }
  }
}
