import { systemClock } from '../chain/clock'
import { LogProbe } from '../chain/log-probe'
import type { AskNode } from '../chain/node'
import { createReads, type Reads } from '../chain/reads/reads'
import { ChainView } from '../chain/view'

/** The relay's part in a read, for a tab whose calls go direct. Other tabs never fetch this. */
export function createDirectReads(ask: AskNode): Reads {
  const view = new ChainView(() => highestNumber(ask))
  const probe = new LogProbe(ask, view, systemClock)
  return createReads({
    view,
    clock: systemClock,
    findStrictness: () => probe.strictnessOf('direct'),
  })
}

/** Calls made together are the likeliest to reach different nodes. */
async function highestNumber(ask: AskNode): Promise<number> {
  const asked = [1, 2].map(() =>
    ask({ method: 'eth_blockNumber', params: [] }).then(Number, () => 0),
  )
  return Math.max(...(await Promise.all(asked)))
}
