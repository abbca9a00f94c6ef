import { type Clock, systemClock } from './clock'
import { type AskNode, getHead, type Head, heightOf } from './node'
import { patience, persist } from './persist'
import type { Seen } from './seen'

type Link = { number: number; hash: string; parentHash: string }

/** `at` is when it was last known to be the newest block. */
type Tip = Link & { head: Head; at: number }

/** Milliseconds for which a head stands in for `latest`. */
export const headLifetime = 1000
/** Milliseconds after which every node behind a URL has a block that one of them has shown, and its logs. */
export const settleMs = 10_000
/** Milliseconds for which a height is a floor. It must lapse: chains reorganise and restart. */
const floorLifetime = 3000
const lagLifetime = 600_000
const maxLinks = 2048

/**
 * What the nodes have lately shown of one chain. The follower and the reads both tell it what they
 * learn, and both go by it. It takes only a node's word, never a visitor's.
 *
 * A number alone puts no block on the chain, since a pool's nodes may be on two forks. Only parent
 * hashes that lead down from a fresh head do.
 */
export class ChainView {
  /** How often the tip has gone over to another fork without rising. */
  forks = 0
  readonly #survey: () => Promise<number>
  readonly #clock: Clock
  readonly #links = new Map<string, Link>()
  /** The tip's ancestors by number, as far down as `#lowest`. */
  readonly #line = new Map<number, string>()
  /** For each upstream, the heights that it has answered for, and since when. */
  readonly #shown = new Map<string, { height: number; at: number }[]>()
  #tip: Tip | undefined
  #lowest: Link | undefined
  #floor = { height: 0, at: -Infinity }
  #surveying: Promise<void> | undefined
  #laggedAt = -Infinity

  /** `survey` asks several nodes for their highest number. */
  constructor(survey: () => Promise<number>, clock = systemClock) {
    this.#survey = survey
    this.#clock = clock
  }

  /** The highest number that a node has lately shown, or 0. */
  height(): number {
    return this.#clock.now() - this.#floor.at < floorLifetime ? this.#floor.height : 0
  }

  sawHeight(height: number): void {
    if (height >= this.height()) this.#floor = { height, at: this.#clock.now() }
  }

  sawBlock(head: Head): Link {
    const link = { number: heightOf(head), hash: head.hash, parentHash: head.parentHash }
    this.#links.set(link.hash, link)
    if (this.#links.size > maxLinks) this.#links.delete(this.#links.keys().next().value as string)
    return link
  }

  /** For a block that a node gave as its newest, when it was asked at the time `at`. */
  sawNewest(head: Head, at = this.#clock.now()): void {
    const link = this.sawBlock(head)
    const tip = this.#tip
    if (tip && link.number <= tip.number) {
      // An answer that was slow to come says nothing against a later one.
      if (at < tip.at) return
      const isFork = (this.hashAt(link.number) ?? link.hash) !== link.hash
      if (isFork) this.forks++
      // A node that lags, unless no other has shown more for a while: chains do get shorter.
      else if (link.number < tip.number && at - tip.at < headLifetime) return
    }
    if (link.hash !== tip?.hash) {
      this.#line.clear()
      this.#line.set(link.number, link.hash)
      this.#lowest = link
    }
    this.#tip = { ...link, head, at }
  }

  /** The newest block, if it is known from the last second and is `seen` or descends from it. */
  tipFor({ number, hash }: Seen): Tip | undefined {
    const tip = this.#tip
    if (!tip || this.#clock.now() - tip.at >= headLifetime || tip.number < number) return undefined
    return !hash || this.holds(hash) ? tip : undefined
  }

  /** The hash of that block on the way to the last tip, however old the tip is. */
  hashAt(number: number): string | undefined {
    while (this.#lowest && this.#lowest.number > number) {
      const parent = this.#links.get(this.#lowest.parentHash)
      if (!parent || parent.number >= this.#lowest.number) break
      this.#line.set(parent.number, parent.hash)
      this.#lowest = parent
    }
    return this.#line.get(number)
  }

  /** Whether that block is on the way to the last tip. */
  holds(hash: string): boolean {
    if (hash === this.#tip?.hash || hash === this.#tip?.parentHash) return true
    const link = this.#links.get(hash)
    return link !== undefined && this.hashAt(link.number) === hash
  }

  /** Stops `head` from standing in for `latest`: a reorg may have replaced it. */
  doubt(head: Head): void {
    if (this.#tip?.hash === head.hash) this.#tip.at = -Infinity
  }

  /** The lowest block that may pass for `latest` now. */
  async floor({ number }: Seen): Promise<number> {
    // A new page has nothing to hold a lagging node's answer against.
    if (number === 0 && this.#clock.now() - this.#floor.at >= floorLifetime) {
      this.#surveying ??= this.#survey()
        .then(
          (height) => this.sawHeight(height),
          () => {},
        )
        .finally(() => {
          this.#surveying = undefined
        })
      await this.#surveying
    }
    return Math.max(number, this.height())
  }

  /** The node's head, no lower than `floor`. Rejects as `not-yet` if no node that was asked has it. */
  async findHead(ask: AskNode, seen: Seen): Promise<Head> {
    const number = await this.floor(seen)
    const tip = this.tipFor({ number })
    const isOtherFork = tip?.number === seen.number && seen.hash && seen.hash !== tip.hash
    return tip && !isOtherFork ? tip.head : this.fetchHead(ask, number)
  }

  /** The same, but never from memory. */
  async fetchHead(ask: AskNode, least: number): Promise<Head> {
    const [known, at] = [this.height(), this.#clock.now()]
    let head = await getHead(ask, 'latest')
    if (heightOf(head) < known) this.sawLag()
    // Asked by number, the relay goes on to the other nodes.
    if (heightOf(head) < least) head = await getHead(ask, least)
    this.sawHeight(heightOf(head))
    if (head.hash !== this.tipFor({ number: 0 })?.hash) this.sawNewest(head, at)
    return head
  }

  /** The head that a stream starts after, which must not be a lagging node's. */
  findStart(ask: AskNode): Promise<Head> {
    return persist(patience.seen, async () => this.fetchHead(ask, await this.floor({ number: 0 })))
  }

  async findBlock(ask: AskNode, number: number): Promise<Head> {
    const tip = this.tipFor({ number })
    return tip?.number === number ? tip.head : getHead(ask, number)
  }

  /** Notes that a node was behind another, or behind its own earlier answer. */
  sawLag(): void {
    this.#laggedAt = this.#clock.now()
  }

  hasLagged(): boolean {
    return this.#clock.now() - this.#laggedAt < lagLifetime
  }

  /** For an answer that shows that `upstream` has that block. A pushed head shows nothing of the kind. */
  sawAnswer(upstream: string, height: number): void {
    const [shown, at] = [this.#shown.get(upstream) ?? [], this.#clock.now()]
    if (height > (shown.at(-1)?.height ?? -1)) shown.push({ height, at })
    // Twice as long, for a request that left a while ago.
    while (shown[1] && at - shown[1].at > settleMs * 2) shown.shift()
    this.#shown.set(upstream, shown)
  }

  /** The highest block that `upstream` had answered for by the time `at`, or -1. */
  shownBy(upstream: string, at = Infinity): number {
    return (this.#shown.get(upstream) ?? []).reduce(
      (highest, shown) => (shown.at <= at ? shown.height : highest),
      -1,
    )
  }

  /** The highest block of which `upstream` leaves no log out, in answer to a request that left at `at`. */
  settledBy(upstream: string, at = this.#clock.now()): number {
    return this.shownBy(upstream, at - settleMs)
  }

  /** The highest block that any upstream has answered for. */
  shown(): number {
    return Math.max(-1, ...[...this.#shown.keys()].map((upstream) => this.shownBy(upstream)))
  }

  /** The highest block that is settled by any upstream. */
  settled(): number {
    return Math.max(-1, ...[...this.#shown.keys()].map((upstream) => this.settledBy(upstream)))
  }

  /** After a reorg: the blocks above `height` are new ones, which no upstream has shown for long. */
  unsettleAbove(height: number): void {
    for (const shown of this.#shown.values())
      for (const each of shown) each.height = Math.min(each.height, height)
  }
}
