import { type Filter, indexLogs } from '../chain/filter'
import type { Head, Log } from '../chain/node'
import type { RpcPassError } from '../protocol/errors'
import { skipped } from './steps'

export type Watcher = {
  /** The logs to watch. Without a filter, the watcher gets heads. */
  filter?: Filter | undefined
  /** Watchers with the same group get a block's head only after all of them have its logs. */
  group?: object
  /** From here on, every block reaches this watcher. */
  onStart?(): void
  onData(data: Head | Log): void
  /** Something was skipped. The stream goes on. */
  onError(error: RpcPassError): void
}

type Place = {
  filter: Filter
  /** The first step that concerns it, so that it is never told to undo what it did not see. */
  since: number
  /** Refusals that are being gathered into one report. */
  held?: { error?: RpcPassError | undefined; timer: ReturnType<typeof setTimeout> } | undefined
}

/** Milliseconds between reports to a watcher whose filter is refused block after block. */
const reportEvery = 30_000

export class LogWatchers {
  readonly #places = new Map<Watcher, Place>()
  readonly #starting = new Set<Watcher>()

  get size(): number {
    return this.#places.size
  }

  add(watcher: Watcher, filter: Filter, since: number): void {
    this.#places.set(watcher, { filter, since })
    this.#starting.add(watcher)
  }

  delete(watcher: Watcher): void {
    clearTimeout(this.#places.get(watcher)?.held?.timer)
    this.#places.delete(watcher)
    this.#starting.delete(watcher)
  }

  all(): Iterable<Watcher> {
    return this.#places.keys()
  }

  moveTo(other: LogWatchers, watcher: Watcher): void {
    const place = this.#places.get(watcher)
    if (!place) return
    this.#release(watcher, place)
    if (this.#starting.has(watcher)) other.#starting.add(watcher)
    this.delete(watcher)
    other.#places.set(watcher, place)
  }

  clear(): void {
    for (const watcher of this.#places.keys()) this.delete(watcher)
  }

  /** Tells those who joined at `sequence` or before that the stream has come to their place. */
  reach(sequence: number): void {
    for (const watcher of this.#starting)
      if ((this.#places.get(watcher)?.since ?? 0) <= sequence && this.#starting.delete(watcher))
        watcher.onStart?.()
  }

  /** Whether a watcher joined just before this step, which may change the filters. */
  isStartingAt(sequence: number): boolean {
    return [...this.#starting].some((watcher) => this.#places.get(watcher)?.since === sequence)
  }

  /** The distinct filters that a step concerns. */
  filtersAt(sequence: number): Filter[] {
    const filters = new Map<string, Filter>()
    for (const { filter, since } of this.#places.values())
      if (since <= sequence) filters.set(filter.key, filter)
    return [...filters.values()]
  }

  /** Filters in `refused` get nothing, as the logs may hold only a part of theirs. */
  emit(logs: Log[], sequence: number, refused?: ReadonlySet<string>): void {
    if (logs.length === 0) return
    const select = indexLogs(logs)
    const matched = new Map<string, Log[]>()
    for (const [watcher, place] of this.#places) {
      const { filter, since } = place
      if (sequence < since || refused?.has(filter.key)) continue
      const own = matched.get(filter.key) ?? select(filter)
      matched.set(filter.key, own)
      if (own.length > 0) this.#release(watcher, place)
      // A watcher may leave partway through.
      for (const log of own) if (this.#places.has(watcher)) watcher.onData(log)
    }
  }

  /** Tells every watcher, or only those whose filter is in `keys`. */
  fail(error: RpcPassError, sequence: number, keys?: ReadonlySet<string>): void {
    for (const [watcher, place] of this.#places) {
      if (sequence < place.since || (keys && !keys.has(place.filter.key))) continue
      if (keys && place.held) this.#gather(watcher, place, error)
      else {
        this.#release(watcher, place)
        if (keys) this.#hold(watcher, place)
        watcher.onError(error)
      }
    }
  }

  /** Removes the watchers of a filter, and tells them why. */
  end(key: string, error: RpcPassError): void {
    for (const [watcher, { filter }] of this.#places) {
      if (filter.key !== key) continue
      this.delete(watcher)
      watcher.onError(error)
    }
  }

  #hold(watcher: Watcher, place: Place): void {
    place.held = { timer: setTimeout(() => this.#release(watcher, place, true), reportEvery) }
  }

  #gather(watcher: Watcher, place: Place, error: RpcPassError): void {
    const [before, now] = [place.held?.error?.skipped, error.skipped]
    if (before && now?.from !== before.to + 1) this.#release(watcher, place, true)
    else if (before && now)
      error = skipped(error.code, 'the logs', { ...now, from: before.from }, refusedFilter)
    if (place.held) place.held.error = error
  }

  #release(watcher: Watcher, place: Place, holdAgain = false): void {
    const { error, timer } = place.held ?? {}
    clearTimeout(timer)
    place.held = undefined
    if (!error) return
    if (holdAgain) this.#hold(watcher, place)
    watcher.onError(error)
  }
}

export const refusedFilter = 'the node refuses this filter'
