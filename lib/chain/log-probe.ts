import { judge, statedSpan } from '../protocol/verdict'
import type { Clock } from './clock'
import { noLogs } from './filter'
import { type AskNode, getHeight, getLogs } from './node'
import { findRefusal } from './refusal'
import type { ChainView } from './view'

/**
 * What a node does when it is asked for the logs of a block that it has not reached.
 *
 * - `strict`: it refuses a range beyond its head, so any answer is whole. Today's geth does.
 * - `by-hash`: it cuts such a range short without a word, but refuses a hash that it does not know.
 * - `lenient`: it answers `[]` either way, or nothing could be found out.
 */
export type Strictness = 'strict' | 'by-hash' | 'lenient'

type Finding = { strictness: Promise<Strictness>; at: number; hasFailed?: boolean }

/** Milliseconds for which a finding holds. A pool that lags may have nodes of several kinds. */
const lifetime = { usual: 600_000, lagging: 60_000, failed: 5000 }
const unknownHash = `0x${'5a'.repeat(32)}`

/** Finds out each upstream's `Strictness`, with calls of our own whose true answer is known. */
export class LogProbe {
  readonly #ask: AskNode
  readonly #view: ChainView
  readonly #clock: Clock
  readonly #findings = new Map<string, Finding>()
  readonly #answeredAt = new Map<string, number>()
  #doubtedAt = -Infinity

  constructor(ask: AskNode, view: ChainView, clock: Clock) {
    this.#ask = ask
    this.#view = view
    this.#clock = clock
  }

  strictnessOf(upstream: string): Promise<Strictness> {
    const known = this.#findings.get(upstream)
    if (known && this.#clock.now() - known.at < this.#lifetimeOf(known)) return known.strictness
    const finding: Finding = {
      at: this.#clock.now(),
      strictness: this.#probe((call) => this.#ask(call, { only: upstream })).catch(() => {
        finding.hasFailed = true
        return known?.strictness ?? 'lenient'
      }),
    }
    this.#findings.set(upstream, finding)
    return finding.strictness
  }

  /** Notes that `upstream` has answered an `eth_getLogs`. */
  sawLogs(upstream: string): void {
    this.#answeredAt.set(upstream, this.#clock.now())
  }

  /** For an answer whose upstream is not known: the least strict of all that have just given logs. */
  async leastStrictness(): Promise<Strictness> {
    const recent = [...this.#answeredAt].filter(([, at]) => this.#clock.now() - at < 30_000)
    const found = await Promise.all(recent.map(([upstream]) => this.strictnessOf(upstream)))
    return (['lenient', 'by-hash'] as const).find((each) => found.includes(each)) ?? 'strict'
  }

  /** An answer that passed for whole was not, so the findings are made again. */
  doubt(): void {
    if (this.#clock.now() - this.#doubtedAt < lifetime.lagging) return
    this.#doubtedAt = this.#clock.now()
    this.#findings.clear()
  }

  #lifetimeOf({ hasFailed }: Finding): number {
    if (hasFailed) return lifetime.failed
    return this.#view.hasLagged() ? lifetime.lagging : lifetime.usual
  }

  async #probe(ask: AskNode): Promise<Strictness> {
    const refusalOf = (blocks: string | [number, number]): Promise<unknown> =>
      findRefusal(this.#clock, () => getLogs(ask, noLogs, blocks))

    // Far enough that a fast chain does not get there meanwhile, and then within a cap on ranges.
    for (let reach = 100, tries = 0; tries < 2; tries++) {
      const top = await getHeight(ask)
      const refusal = await refusalOf([top, top + reach])
      if (!refusal) break
      if (judge(refusal) === 'not-yet') return 'strict'
      // Whatever its words, it was not about the size if as many older blocks are answered.
      if (top >= reach && !(await refusalOf([top - reach, top]))) return 'strict'
      reach = Math.min(statedSpan(refusal) ?? 5, reach) - 1
    }
    return (await refusalOf(unknownHash)) ? 'by-hash' : 'lenient'
  }
}
