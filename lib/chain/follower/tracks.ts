import type { Clock } from '../clock'
import { type Filter, sizeOf } from '../filter'
import { shapeOf } from '../queries'
import { FeedTrack } from './feed-track'
import { type Ring, ringDepth } from './ring'

/** Blocks within which one track counts as keeping up with another, or with the tip. */
export const nearBlocks = 128
/** Bytes of logs that all of a chain's tracks may hold. */
const maxBytes = 24 * 1024 * 1024
/** What each visitor's filters may add to the merged queries, free of charge. */
const allowance = { queries: 8, values: 500 }

/** The tracks in use. A filter has several while some of its watchers are catching up. */
export class Tracks {
  readonly #ring: Ring
  readonly #clock: Clock
  /** By filter, oldest first. */
  readonly #byKey = new Map<string, FeedTrack[]>()

  constructor(ring: Ring, clock: Clock) {
    this.#ring = ring
    this.#clock = clock
  }

  all(): FeedTrack[] {
    return [...this.#byKey.values()].flat()
  }

  /** The track that is furthest on, of those that can give the filter's logs above `height`. */
  find({ key }: Filter, height: number): FeedTrack | undefined {
    let best: FeedTrack | undefined
    for (const track of this.#byKey.get(key) ?? []) {
      if (track.from > height || height - track.scanned > nearBlocks) continue
      // Of two that have caught up, the one with the longer history lives on.
      if (!best || (track.whole - best.whole || best.from - track.from) > 0) best = track
    }
    return best
  }

  add(filter: Filter, height: number): FeedTrack {
    const track = new FeedTrack(filter, height, this.#clock)
    this.#byKey.set(filter.key, [...(this.#byKey.get(filter.key) ?? []), track])
    return track
  }

  /** Drops the tracks that nobody uses, and the oldest logs of the rest. Gives what is left. */
  prune(): FeedTrack[] {
    const all = this.all()
    for (const track of all)
      if (track.users.size === 0) this.#remove(track)
      else track.trim(Math.min(this.#ring.height - ringDepth, track.takenTo))

    const kept = this.all()
    let excess = kept.reduce((sum, { bytes }) => sum + bytes, 0) - maxBytes
    for (const track of excess > 0 ? kept.sort((a, b) => b.bytes - a.bytes) : []) {
      if (excess <= 0) break
      const { bytes } = track
      // Half of it, so that this is seldom needed. A user who is further back reads at their own cost.
      track.trim(Math.min(track.blockAtBytes(track.from, bytes / 2) ?? 0, track.takenTo))
      // Logs that were fetched for one visitor, who does not take them, are fetched again when they do.
      if (track.bytes > bytes / 2 && !track.isFree) track.goBack(track.takenTo)
      excess -= bytes - track.bytes
    }
    this.applyAllowances()
    return this.all()
  }

  /** Works out which tracks are free: those that fit the allowance of at least one user. */
  applyAllowances(): void {
    const used = new Map<string, { shapes: Set<string>; values: number }>()
    for (const track of this.all()) {
      track.isFree = false
      if (!track.isMergeable) continue
      const [shape, values] = [shapeOf(track.filter), sizeOf(track.filter)]
      for (const { payer } of track.users) {
        const own = used.get(payer.visitor) ?? { shapes: new Set(), values: 0 }
        const hasQuery = own.shapes.has(shape) || own.shapes.size < allowance.queries
        if (!hasQuery || own.values + values > allowance.values) continue
        used.set(payer.visitor, { shapes: own.shapes.add(shape), values: own.values + values })
        track.isFree = true
        break
      }
    }
  }

  clear(): void {
    this.#byKey.clear()
  }

  #remove(track: FeedTrack): void {
    const { key } = track.filter
    const others = (this.#byKey.get(key) ?? []).filter((each) => each !== track)
    if (others.length > 0) this.#byKey.set(key, others)
    else this.#byKey.delete(key)
  }
}
