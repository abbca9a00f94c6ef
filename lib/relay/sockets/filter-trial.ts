import type { Filter } from '../../chain/filter'
import { type AskNode, getLogs } from '../../chain/node'
import { chunks, type Query } from '../../chain/queries'
import { trivial } from '../../follow/block-logs'
import { isPassing, judge } from '../../protocol/verdict'
import { within } from '../within'

export type Weight = 'light' | 'heavy' | 'unclear'

type Trial = {
  ask: AskNode
  plan(filters: Filter[]): Query[]
  /** The block to try them on: by hash, or by number. */
  block: string | number
  /** Milliseconds after which an answer is slow. */
  slowLogs: number
}

/**
 * `heavy` if the node refuses `filters`, or is slow with them, while it is fine with a trivial one.
 * `unclear` if it was in no state to tell.
 */
export async function weigh(filters: Filter[], trial: Trial): Promise<Weight> {
  const weights = await Promise.all(trial.plan(filters).map((query) => weighQuery(query, trial)))
  return weights.includes('heavy') ? 'heavy' : weights.includes('unclear') ? 'unclear' : 'light'
}

/** Those of `filters` that are heavy on their own, and whether all together are. */
export async function findHeavy(filters: Filter[], trial: Trial): Promise<[Filter[], boolean]> {
  // A node that is slow with everything is no filter's fault.
  const isWell = (await within(trial.slowLogs / 2, attempt(trivial, trial))) === 'answered'
  if (!isWell) return [[], false]
  const [heavy, whole] = await Promise.all([narrow(filters, trial), weigh(filters, trial)])
  return [heavy, whole === 'heavy']
}

/** In eight parts side by side, since each round holds the shared path up for `slowLogs`. */
async function narrow(filters: Filter[], trial: Trial): Promise<Filter[]> {
  const found = chunks(filters, Math.ceil(filters.length / 8) || 1).map(async (part) => {
    if ((await weigh(part, trial)) !== 'heavy') return []
    return part.length > 1 ? narrow(part, trial) : part
  })
  return (await Promise.all(found)).flat()
}

type TrialResult = 'answered' | 'unclear' | 'broken' | 'refused'

function attempt(filter: Omit<Filter, 'key'>, { ask, block }: Trial): Promise<TrialResult> {
  return getLogs(ask, filter, typeof block === 'string' ? block : [block, block]).then(
    () => 'answered',
    (error) => {
      if (isPassing(error) || judge(error) === 'not-yet') return 'unclear'
      return judge(error) === 'broken' ? 'broken' : 'refused'
    },
  )
}

async function weighQuery(query: Query, trial: Trial): Promise<Weight> {
  let broken = 0
  for (let tries = 0; tries < 3; tries++) {
    const asked = attempt(query, trial)
    let outcome = await within(trial.slowLogs, asked)
    if (outcome === 'answered') return 'light'
    if (outcome === 'unclear') continue
    const began = performance.now()
    if ((await attempt(trivial, trial)) !== 'answered') continue
    // A node that is slow with everything gets longer.
    outcome ??= await within((performance.now() - began) * 3, asked)
    if (outcome === 'answered') return 'light'
    if (outcome === 'broken') broken++
    else if (outcome !== 'unclear') return 'heavy'
  }
  return broken === 3 ? 'heavy' : 'unclear'
}
