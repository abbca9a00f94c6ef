import {
  type AskNode,
  getHead,
  type Head,
  heightOf,
  isBlank,
  isSameBlock,
  notYet,
} from '../chain/node'
import { isPassing } from '../protocol/verdict'
import { createBlockFetcher } from './block-fetcher'
import { History } from './history'
import { type Block, type BlockStep, type Change, reorgTooDeep, skipped } from './steps'

export type Reach = {
  /** Most missed heads to fetch. @default 1000 */
  maxGap?: number
  /** Deepest reorg to undo, in blocks. @default 128 */
  maxReorg?: number
  /** The chain's usual milliseconds between blocks, if it has any. */
  blockTime?: number | undefined
}

type TrackerOptions = Reach & {
  ask: AskNode
  maxReorg: number
  /** How many blocks at the end of a gap are fetched, so that their logs can be read by hash. */
  recent: number
  wants(what: 'heads' | 'logs'): boolean
  emit(change: Change): void
}

export type ChainTracker = {
  /** Begins after `head`, unless it has begun already. */
  startAfter(head: Head): void
  /** Of the newest block that has joined the chain. */
  height(): number
  /** Whether `head` says nothing new. */
  isStale(head: Head): boolean
  /** Whether the node has lately shown only blocks from before all that is remembered. */
  isNodeBehind(): boolean
  /** Moves to `target`. Throws if that must be tried again, and keeps the progress it made. */
  advance(target: Block): Promise<void>
}

/** Seconds of missed blocks whose logs are still read. */
const maxLogGap = 2 * 3600
/** Milliseconds after which a node that stays behind, yet moves, is taken for a restarted chain. */
const restartAfter = 30_000
/** Most block numbers that a chain may skip between a parent and its child. */
const maxSkip = 100

/** Works out, from unreliable heads, each block that joined the chain or left it. */
export function createChainTracker(options: TrackerOptions): ChainTracker {
  const { ask, maxGap = 1000, maxReorg, blockTime = 100, recent, wants, emit } = options
  const blocks = createBlockFetcher(ask)
  let history: History
  let quietBelow = 0
  /** A block whose parent hash disagrees with the node's own block before it, and how often. */
  let disputed = { hash: '', count: 0 }
  /** Set while the chain's parent hashes are known not to fit. */
  let hasLooseLinks = false
  /** The last head announced, and whether it follows the one announced before it. */
  let announced = { hash: '', isChained: false, at: 0 }
  /** Set once a pushed head has had another hash than the node gives when asked. */
  let distrustsPushed = false
  /** Hashes that were undone. One of these comes back only on the node's own word. */
  let orphans: string[] = []
  let behind: { since: number; hash: string; count: number } | undefined

  function append(block: Block, target: Block): void {
    const height = heightOf(block.head)
    if (height >= quietBelow) quietBelow = 0
    const step: BlockStep = {
      ...(block.head.hash === target.head.hash && target),
      ...block,
      kind: 'block',
      isQuiet: height < quietBelow,
      hasMore: height < heightOf(target.head),
    }
    history.add(block.head, step)
    emit(step)
  }

  /** Takes the tip off. If no more can be, starts again at `replacement` or else at the head. */
  async function undo(replacement: Head): Promise<void> {
    const tip = history.pop()
    // What was fetched ahead may be of the fork that is being left.
    blocks.forget(history.height + 1)
    blocks.keep(replacement)
    if (tip) orphans = [...orphans.slice(-maxReorg), tip.head.hash]
    if (tip?.step) emit({ kind: 'undo', block: Object.assign(tip.step, { isUndone: true }) })
    if (tip) return
    // Lower still, it is another chain, whose blocks so far were never followed.
    if (history.isTrimmed || heightOf(replacement) < history.height)
      return restart(await getHead(ask, 'latest'))
    const isAnchor = heightOf(replacement) === history.height
    history = new History(replacement, maxReorg)
    if (isAnchor) history.add(replacement)
  }

  function restart(head: Head): void {
    emit({ kind: 'error', error: reorgTooDeep() })
    blocks.forget(0)
    history = new History(head, maxReorg, true)
    append({ head }, { head })
  }

  /** Leaves out the heads before `next`. Head watchers get none until `resumeAt`. */
  function skipTo(next: Head, why: string, resumeAt = heightOf(next), isLost = false): void {
    const from = history.height + 1
    const isReported = resumeAt <= quietBelow
    const error = skipped('gap_too_large', 'the heads', { from, to: resumeAt - 1 }, why)
    emit({
      kind: 'gap',
      from,
      to: heightOf(next) - 1,
      isLost,
      error: isReported ? undefined : error,
    })
    quietBelow = Math.max(quietBelow, resumeAt)
    history = new History(next, maxReorg, true)
  }

  /** Whether the node's block at the tip's height is another one, in which case the tip is undone. */
  async function leaveOrphan(): Promise<boolean> {
    const own = await blocks.insist(history.height)
    if (typeof own === 'string') {
      // With the blocks just after it at hand, it is not pruned: the node's fork skips that number.
      const next = own !== 'missing' && (await blocks.next(history.height + 1, history.height + 3))
      if (!next || follows(next)) return false
      await undo(next)
    } else if (own.hash === history.tip.hash) return false
    else if (isSameBlock(own, history.tip)) {
      history.rename(own)
      distrustsPushed = true
    } else await undo(own)
    return true
  }

  /** `head` is no higher than the tip, and is not ours. Gives the node's own block if it agrees. */
  async function stepBackTo(head: Head): Promise<Head | undefined> {
    const height = heightOf(head)
    const tip = await getHead(ask, history.height).catch(unlessPassing)
    if (tip && isSameBlock(tip, history.tip)) {
      distrustsPushed ||= tip.hash !== history.tip.hash
      history.rename(tip)
      return undefined
    }
    const own = tip && height === history.height ? tip : await getHead(ask, height)
    if (history.has(own) || history.isBefore(own)) return undefined
    while (history.height >= height && !history.has(own)) {
      const before = history
      await undo(own)
      if (history !== before) return history.isUsed ? undefined : own
    }
    return own
  }

  /** Crosses a gap that is too long to fetch head by head. */
  async function leap(target: Block): Promise<void> {
    const height = heightOf(target.head)
    // A pushed head could have any number.
    const end = await getHead(ask, height)
    if (await leaveOrphan()) return
    const missed = height - history.height - 1
    const seconds = Number(end.timestamp) - Number(history.tip.timestamp)
    const isLost = missed > maxGap && Math.min(seconds, (missed * blockTime) / 1000) > maxLogGap
    const start = wants('logs') && !isLost && Math.max(height - recent, history.height + 2)
    const next = (start && (await blocks.next(start, height))) || end
    skipTo(next, `only ${maxGap} are fetched`, height, isLost)
    append({ head: next }, target)
  }

  /** `next` follows the tip by number, yet names another parent, and the node stands by both. */
  async function settleParent(next: Head): Promise<boolean> {
    if (isBlank(next.parentHash) || hasLooseLinks) return true
    disputed = { hash: next.hash, count: disputed.hash === next.hash ? disputed.count + 1 : 0 }
    blocks.forget(history.height + 1)
    // A provider's nodes may be on two forks. If the named parent exists, the longer fork has it.
    const parent = disputed.count > 0 && (await getHead(ask, next.parentHash).catch(unlessPassing))
    if (parent && heightOf(parent) === history.height && !isSameBlock(parent, history.tip)) {
      await undo(parent)
      return false
    }
    if (disputed.count < 3)
      throw notYet(`Block ${heightOf(next)} does not follow the one before it.`)
    hasLooseLinks = true
    return true
  }

  /** Adds one block on the way to `target`, or undoes one, or skips what the node cannot give. */
  async function fetchNext(target: Block): Promise<void> {
    const from = history.height + 1
    const height = heightOf(target.head)
    // The target is at hand, and is asked for only if it is all that is left.
    const found = await blocks.next(from, Math.max(height - 1, from))
    const next = found ?? target.head
    if (follows(next) && (found || isTrusted(next))) {
      // Hashes prove that no block lies between, whatever the numbers say.
      hasLooseLinks = false
      return append({ head: next }, target)
    }
    if (await leaveOrphan()) return
    if (found && heightOf(found) === from) {
      if (await settleParent(found)) append({ head: found }, target)
      return
    }
    if (typeof (await blocks.insist(from)) !== 'string') return
    const latest = found ?? (await getHead(ask, 'latest'))
    // One stray head must not move the stream, but a line of them may pass a node that stands still.
    const isMoving = announced.isChained && Date.now() - announced.at < 3000
    if (heightOf(latest) <= from && !(isMoving && height > from))
      throw notYet(`The node has not reached block ${from}.`)
    const resumed =
      found ?? (await blocks.after(from, heightOf(latest) > from ? latest : target.head))
    skipTo(resumed, 'the node does not have them')
    append({ head: resumed }, target)
  }

  async function stepTowards(target: Block): Promise<void> {
    const missed = heightOf(target.head) - history.height - 1
    if (missed === 0 && target.after === history.tip.hash) return append(target, target)
    if (missed > (wants('heads') ? maxGap : recent * 2)) return leap(target)
    if (!follows(target.head) || !isTrusted(target.head)) return fetchNext(target)
    hasLooseLinks = false
    append(target, target)
  }

  function isTrusted(pushed: Head): boolean {
    return !distrustsPushed && !orphans.includes(pushed.hash)
  }

  function follows(head: Head): boolean {
    const step = heightOf(head) - history.height
    const isNamed = head.parentHash === history.tip.hash
    return isNamed && step > 0 && step <= (isBlank(head.parentHash) ? 1 : maxSkip)
  }

  /** A restarted chain may be older, by its timestamps, than the one that it replaces. */
  async function noteBehind(head: Head): Promise<void> {
    behind ??= { since: Date.now(), hash: head.hash, count: 0 }
    behind.count++
    if (Date.now() - behind.since < restartAfter || head.hash === behind.hash) return
    const tip = await getHead(ask, history.height).catch(unlessPassing)
    behind = undefined
    if (!tip) restart(head)
  }

  return {
    startAfter(head) {
      if (history) return
      history = new History(head, maxReorg)
      history.add(head)
    },
    height: () => history.height,
    isStale: (head) => Boolean(history) && (history.has(head) || history.isBefore(head)),
    isNodeBehind: () => (behind?.count ?? 0) > 2,

    async advance(target) {
      history ??= new History(target.head, maxReorg)
      if (history.isBefore(target.head)) return noteBehind(target.head)
      behind = undefined
      const { hash, parentHash } = target.head
      if (hash !== announced.hash)
        announced = { hash, isChained: parentHash === announced.hash, at: Date.now() }
      // It may end on another block of that height, fetched before a reorg. Then the node decides.
      while (!history.has(target.head)) {
        if (heightOf(target.head) > history.height) await stepTowards(target)
        else {
          const own = await stepBackTo(target.head)
          if (!own) return
          if (own.hash !== target.head.hash) target = { head: own }
        }
      }
    },
  }
}

function unlessPassing(error: unknown): undefined {
  if (isPassing(error)) throw error
}
