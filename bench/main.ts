import { cleanUp } from '../test/cleanup'
import { benchBundle } from './bundle'
import { benchChaos } from './chaos'
import { benchContracts } from './contracts'
import { benchCost } from './cost'
import { benchCrowd } from './crowd'
import { benchHttp } from './http'
import { benchNeighbours } from './neighbours'
import { benchProviders } from './providers'
import { printRows, type Row, updateDocs, writeDocs } from './report'
import { benchSockets } from './sockets'

const parts = {
  chaos: benchChaos,
  providers: benchProviders,
  neighbours: benchNeighbours,
  http: benchHttp,
  contracts: benchContracts,
  sockets: benchSockets,
  bundle: benchBundle,
  cost: benchCost,
  // Last, because it moves this process's clock.
  crowd: benchCrowd,
}
const abandon = () => cleanUp().finally(() => process.exit(1))
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, abandon)
// However it goes, the load stops.
setTimeout(abandon, 60 * 60_000)

const shouldWrite = process.argv.includes('--write')
const results: Row[][] = []
for (const [name, part] of Object.entries(parts)) {
  if (!process.argv.includes(name)) continue
  console.log(`\n== ${name}`)
  const rows = await part().finally(cleanUp)
  printRows(rows)
  results.push(rows)
  // At once, so that a later part's failure does not lose these.
  if (shouldWrite) updateDocs(rows)
}
// A full run also clears out the rows that no part measures any more.
if (shouldWrite && results.length === Object.keys(parts).length) writeDocs(results.flat())
// Stock viem's socket would go on reconnecting.
process.exit(0)
