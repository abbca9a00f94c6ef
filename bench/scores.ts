import { score } from '../test/ledger'
import type { Row } from './report'

/** What went wrong for our client and for stock viem, heads and logs added up. */
export function scoreRows(title: string, truth, [ours, stock]): Row[] {
  const total = (app, what: string): number =>
    score(truth.heads, app.events.heads)[what] + score(truth.logs, app.events.logs)[what]
  const measures = {
    lost: 'lost unreported',
    reported: 'reported as skipped',
    duplicated: 'duplicated',
    'out of order': 'out of order',
    'never removed': 'undone by a reorg but left standing',
  }
  return Object.entries(measures).map(([what, label]) => ({
    measure: `${title}: heads and logs ${label} (baseline: stock viem)`,
    ours: `${total(ours, what)}`,
    baseline: `${total(stock, what)}`,
    value: total(ours, what),
    unit: '',
    atMost: what === 'reported' ? undefined : 0,
  }))
}
