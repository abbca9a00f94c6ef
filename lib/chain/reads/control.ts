import { RpcPassError } from '../../protocol/errors'
import { isRefusedByRelay, isWorthRetrying, judge, statedWait } from '../../protocol/verdict'
import type { Clock } from '../clock'
import { type AskNode, getHeight, notYet } from '../node'
import type { Seen } from '../seen'
import type { ChainView } from '../view'
import { blockWaitMs } from '../wait-for-block'

/** One read, in two forms. Null counts as a failure of either. */
export type HeldRead = {
  seen: Seen
  ask: AskNode
  /** The call, changed or checked so that its answer is no older than `seen`. `tries` is from 0. */
  held(tries: number): Promise<unknown>
  /** The call as the app wrote it. */
  written(): Promise<unknown>
  /** The block that the app itself named, if the tab has just seen it. */
  named?: number | undefined
  /** Whether the node could ever answer `held`. */
  canHold?(): Promise<boolean>
}

type Outcome = { value: unknown; error?: undefined } | { value?: undefined; error: unknown }

/** Says that the nodes' newest block is below the one that the tab has seen. */
export class BelowSeen extends RpcPassError {
  constructor(height: number) {
    super(
      'block_unavailable',
      `The node has not reached block ${height}, or its chain has gone back.`,
    )
  }
}

/** Milliseconds for which every answer may be below a block that was answered before, as after `evm_revert`. */
const goneBackAfter = 1000
/** Milliseconds for which a provider that has lagged is expected to do so again. */
const lagLifetime = 600_000

/**
 * Makes reads that are no older than what a tab has seen, and that never fail where the app's own
 * call would work.
 *
 * What always holds: a failure of a call that we changed is never the answer, unless it is a
 * revert. The call as the app wrote it is the control. If that fails too, its failure is the answer.
 * If it works, the node either lags, and is waited for, or cannot name a block, and the control's
 * answer is given. A node's words only ever save time here.
 */
export class Control {
  readonly #view: ChainView
  readonly #clock: Clock
  /** When a node last caught up with a block that it lacked. A chain that has gone back never does. */
  #caughtUpAt = -Infinity

  constructor(view: ChainView, clock: Clock) {
    this.#view = view
    this.#clock = clock
  }

  async read(read: HeldRead): Promise<unknown> {
    // A retry starts with the control, so that a call that always fails runs once more and not twice.
    const first = read.seen.isRetry ? undefined : await outcomeOf(read.held(0))
    if (first && isAnswer(first)) return resultOf(first)
    const control = await outcomeOf(read.written())
    // A node that lags may give a revert too, for a contract that it has yet to see deployed.
    const hasWorked = control.value != null || judge(control.error) === 'reverted'
    if (hasWorked || (await this.#isLagging(read, control)))
      return this.#waitForBlock(read, control)
    // A lag may have ended just now. The caller will not retry this error, so a run is left for that.
    const mayRunAgain =
      read.named !== undefined && !isWorthRetrying(control.error) && !isAnswer(control)
    const last = mayRunAgain ? await outcomeOf(read.held(1)) : control
    return resultOf(isAnswer(last) ? last : control)
  }

  /** Rejects as `block_unavailable` in the end, on which the tab sends its call with no claim. */
  async #waitForBlock({ seen, held, canHold }: HeldRead, control: Outcome): Promise<unknown> {
    const clock = this.#clock
    const began = clock.now()
    let mayHaveGoneBack = Boolean(seen.isAnswered) && began - this.#caughtUpAt >= lagLifetime
    let isLagging = false
    for (let tries = 1; ; tries++) {
      const outcome = await outcomeOf(held(tries))
      if (isAnswer(outcome)) {
        if (isLagging && outcome.value !== undefined) {
          this.#caughtUpAt = clock.now()
          this.#view.sawLag()
        }
        return resultOf(outcome)
      }
      // Anyone can name the next block early, so the block must be one that a node has shown.
      isLagging ||= this.#view.lastHeight() >= seen.number
      const isBelow = outcome.error instanceof BelowSeen
      if (!isBelow && canHold && !(await canHold())) return resultOf(control)

      mayHaveGoneBack &&= isBelow
      // Often at first: the very next call may reach a node that has the block.
      const pause = Math.min(25 * 2 ** tries, mayHaveGoneBack ? 100 : 750)
      const wait = Math.max((statedWait(outcome.error) ?? 0) * 1000, pause)
      if (clock.now() + wait - began > (mayHaveGoneBack ? goneBackAfter : blockWaitMs))
        throw notYet(new BelowSeen(seen.number).message)
      await clock.sleep(wait)
    }
  }

  /** Whether the app's own call may have failed only because a node lacks the block that it names. */
  async #isLagging({ named, ask }: HeldRead, { error }: Outcome): Promise<boolean> {
    if (named === undefined || isRefusedByRelay(error)) return false
    const verdict = error === undefined ? 'not-yet' : judge(error)
    if (verdict === 'not-yet') return true
    if (['too-large', 'rate-limit', 'unreachable'].includes(verdict)) return false
    // Calls made together are the likeliest to reach different nodes.
    const heights = await Promise.all(
      Array.from({ length: 6 }, () => getHeight(ask).catch(() => named)),
    )
    return Math.min(...heights) < named
  }
}

function outcomeOf(answer: Promise<unknown>): Promise<Outcome> {
  return answer.then(
    (value) => ({ value }),
    (error) => ({ error }),
  )
}

function isAnswer({ value, error }: Outcome): boolean {
  return error === undefined
    ? value != null
    : judge(error) === 'reverted' || isRefusedByRelay(error)
}

function resultOf({ value, error }: Outcome): unknown {
  if (error !== undefined) throw error
  return value
}
