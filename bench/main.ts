import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { fail } from '../lib/cli/support/command'
import { cleanUp } from '../test/cleanup'
import { benchBundle } from './bundle'
import { benchChaos } from './chaos'
import { benchContracts } from './contracts'
import { benchCost } from './cost'
import { benchCrowd } from './crowd'
import { benchHttp } from './http'
import { benchNeighbours } from './neighbours'
import { benchProviders } from './providers'
import { printRows, writeDocs } from './report'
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

// Kept, so that the manual's table can be made from parts that were run one at a time.
const fileOf = (name: string): string => `.rpc-pass/bench/${name}.json`
mkdirSync('.rpc-pass/bench', { recursive: true })
for (const [name, part] of Object.entries(parts)) {
  if (!process.argv.includes(name)) continue
  console.log(`\n== ${name}`)
  const rows = await part().finally(cleanUp)
  printRows(rows)
  writeFileSync(fileOf(name), JSON.stringify(rows))
}
if (process.argv.includes('--write')) {
  const missing = Object.keys(parts).filter((name) => !existsSync(fileOf(name)))
  if (missing.length > 0) fail(`These parts have not been run: ${missing.join(', ')}.`)
  writeDocs(Object.keys(parts).flatMap((name) => JSON.parse(readFileSync(fileOf(name), 'utf8'))))
}
// Stock viem's socket would go on reconnecting.
process.exit(0)
