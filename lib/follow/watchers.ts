import type { RpcPassError } from '../protocol/errors'
import { type Filter, matches } from './filter'
import type { Head, Log } from './node'

export type Watcher = {
  /** The logs to watch. Without a filter, the watcher gets heads. */
  filter?: Filter | undefined
  /** From here on, every block reaches this watcher, its logs before its head. */
  onStart?(): void
  onData(data: Head | Log): void
  /** Something was skipped. The stream goes on. */
  onError(error: RpcPassError): void
}

/** Who is watching a stream, and since which block. */
export class Watchers {
  /** The number of the next block to deliver. */
  sequence = 0
  readonly #heads = new Set<Watcher>()
  readonly #logs = new Map<Watcher, { filter: Filter; since: number }>()
  #waiting: Set<Watcher> | undefined

  add(watcher: Watcher): void {
    const { filter } = watcher
    if (filter && this.#waiting) return void this.#waiting.add(watcher)
    if (filter) this.#logs.set(watcher, { filter, since: this.sequence })
    else this.#heads.add(watcher)
    watcher.onStart?.()
  }

  delete(watcher: Watcher): void {
    this.#waiting?.delete(watcher)
    this.#logs.delete(watcher)
    this.#heads.delete(watcher)
  }

  /** Runs `work` with the distinct filters. New ones wait for it, as its logs may not cover them. */
  async withFilters<result>(work: (filters: Filter[]) => Promise<result>): Promise<result> {
    const waiting = new Set<Watcher>()
    const filters = new Map([...this.#logs.values()].map(({ filter }) => [filter.key, filter]))
    this.#waiting = waiting
    try {
      return await work([...filters.values()])
    } finally {
      this.#waiting = undefined
      for (const watcher of waiting) this.add(watcher)
    }
  }

  emitLogs(logs: Log[], sequence: number): void {
    if (logs.length === 0) return
    const matched = new Map<string, Log[]>()
    for (const [watcher, { filter, since }] of this.#logs) {
      if (sequence < since) continue
      const own = matched.get(filter.key) ?? logs.filter((log) => matches(filter, log))
      matched.set(filter.key, own)
      for (const log of own) watcher.onData(log)
    }
  }

  emitHead(head: Head): void {
    for (const watcher of this.#heads) watcher.onData(head)
  }

  /** Tells every watcher, or only those whose filter is among `keys`. */
  emitError(error: RpcPassError, keys?: string[]): void {
    for (const watcher of [...this.#logs.keys(), ...this.#heads])
      if (!keys || (watcher.filter && keys.includes(watcher.filter.key))) watcher.onError(error)
  }
}
