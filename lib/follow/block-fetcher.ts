import { type AskNode, firstServed, getHead, type Head, heightOf } from '../chain/node'
import { isPassing, judge, type Verdict } from '../protocol/verdict'
import { parallel } from './pace'

/** A block, or how the node refused it. */
type HeadOrRefusal = Head | { refusal: unknown }

export type BlockFetcher = {
  /** The first block from `from` on that the node gives at once, among the next few up to `to`. */
  next(from: number, to: number): Promise<Head | undefined>
  /**
   * The block at `height`, asked for afresh. While the node lacks it this throws, to be tried again;
   * after a time it gives how the node refuses it instead.
   */
  insist(height: number): Promise<Head | Verdict>
  /** The first block that the node has between one that it lacks and `known`. */
  after(refused: number, known: Head): Promise<Head>
  keep(head: Head): void
  /** Drops what was fetched ahead: the chain has changed at that height. */
  forget(at: number): void
}

/** How long to wait for a block that may yet come, and for one that is refused outright. */
const patience = { lagging: { ms: 10_000, tries: 5 }, refused: { ms: 1000, tries: 2 } }

/** Fetches blocks by number, several ahead, and keeps them through any failure. */
export function createBlockFetcher(ask: AskNode): BlockFetcher {
  const ahead = new Map<number, Promise<HeadOrRefusal>>()
  const lacking = new Map<number, { since: number; tries: number; isPassed: boolean }>()

  let changedAt = 0

  function fetchOne(height: number): Promise<HeadOrRefusal> {
    return getHead(ask, height).catch((refusal) => ({ refusal }))
  }

  function keep(head: Head): void {
    ahead.set(heightOf(head), Promise.resolve(head))
  }

  /** Gives nothing if the node lacks the block, and throws if it could not be asked. */
  function served(outcome: HeadOrRefusal): Head | undefined {
    if (!('refusal' in outcome)) return outcome
    if (isPassing(outcome.refusal)) throw outcome.refusal
  }

  return {
    async next(from, to) {
      for (const height of ahead.keys()) if (height < from) ahead.delete(height)
      for (const height of lacking.keys()) if (height < from - 1) lacking.delete(height)
      const last = Math.min(from + parallel * 2 - 1, to)
      // While one block is awaited or a reorg is undone, those after are not asked for over and over.
      const reach = lacking.has(from) || from <= changedAt ? Math.min(from + 2, last) : last
      for (let height = from; height <= reach; height++)
        if (!ahead.has(height)) ahead.set(height, fetchOne(height))

      for (let height = from; height <= last; height++) {
        const outcome = await ahead.get(height)
        if (!outcome) continue
        if ('refusal' in outcome) ahead.delete(height)
        const head = served(outcome)
        if (head) lacking.delete(height)
        if (head) return head
      }
    },

    async insist(height) {
      const outcome = await fetchOne(height)
      const before = lacking.get(height)
      if (!('refusal' in outcome)) {
        lacking.delete(height)
        keep(outcome)
        return outcome
      }
      served(outcome)
      // A node that gives no block at all is simply down, and that time does not count.
      lacking.delete(height)
      const isPassed = heightOf(await getHead(ask, 'latest')) > height
      // Nor does the time before the chain had come that far.
      const record =
        before && (before.isPassed || !isPassed)
          ? before
          : { since: Date.now(), tries: 0, isPassed }
      lacking.set(height, record)
      const verdict = judge(outcome.refusal)
      const mayCome = verdict === 'not-yet' || verdict === 'broken'
      const { ms, tries } = patience[mayCome ? 'lagging' : 'refused']
      if (++record.tries < tries || Date.now() - record.since < ms) throw outcome.refusal
      return verdict
    },

    async after(refused, known) {
      let found = known
      await firstServed(refused, heightOf(known), async (height) => {
        const head = served(await fetchOne(height))
        found = head ?? found
        return head
      })
      return found
    },

    keep,
    forget(at) {
      ahead.clear()
      changedAt = at
    },
  }
}
