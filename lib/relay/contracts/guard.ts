import { LRUCache } from 'lru-cache'
import { getAddress } from 'viem'
import type { Config } from '../../config/config'
import { RpcPassError } from '../../protocol/errors'
import type { Logger } from '../../telemetry/log'
import type { Metrics } from '../../telemetry/metrics'
import { type Call, serverVisitor } from '../calls/json-rpc'
import { type Breach, checkCall, isChecked } from './check'
import { type ContractList, toContractList } from './list'

/** Throws `contract_not_allowed` for a call outside its chain's list, unless that is only reported. */
export type ContractGuard = (call: Call, chainId: number, visitor: string) => void

/** Log lines in each period of `ms`. One visitor must not be able to use them all up. */
const logged = { ms: 600_000, inAll: 200, perVisitor: 20 }

export function createContractGuard(config: Config, metrics: Metrics, log: Logger): ContractGuard {
  const { contractsMode: mode, isDevelopment } = config
  const limited = new Map(
    config.chains.flatMap(({ chain, contracts }) => {
      if (!contracts) return []
      const count = metrics.contractRefusals({ chain: chain.id, mode })
      return [[chain.id, { check: remembering(toContractList(chain, contracts)), count }] as const]
    }),
  )
  const isNews = createNewsCheck()
  const adviceFor = (breach: Breach, chain: number): string | undefined =>
    isDevelopment ? lineToAdd(breach, chain) : undefined

  return (call, chain, visitor) => {
    const limit = visitor === serverVisitor ? undefined : limited.get(chain)
    const breaches = limit?.check(call) ?? []
    const [first] = breaches
    if (!first) return
    const { method } = call
    limit?.count(method)
    for (const breach of breaches)
      if (isNews(`${chain} ${method} ${breach.why}`, visitor)) {
        const fix = adviceFor(breach, chain)
        log('warn', 'contract_not_allowed', { mode, chain, method, ...breach, fix })
      }
    if (mode === 'report-only') return
    const message = `This ${method} is outside the app's list of contracts: ${first.why}.`
    const fix = adviceFor(first, chain)
    throw new RpcPassError('contract_not_allowed', fix ? `${message} ${fix}` : message)
  }
}

/** A crowd makes the same calls, so one that was allowed is not read again. */
function remembering(list: ContractList): (call: Call) => Breach[] {
  const allowed = new LRUCache<string, true>({
    maxSize: 2 * 1024 * 1024,
    maxEntrySize: 16 * 1024,
    sizeCalculation: (_, key) => key.length + 100,
  })
  return (call) => {
    if (!isChecked(call.method)) return []
    const key = `${call.method} ${call.params}`
    if (allowed.has(key)) return []
    const breaches = checkCall(call, list)
    if (breaches.length === 0) allowed.set(key, true)
    return breaches
  }
}

function lineToAdd({ address, selector }: Breach, chainId: number): string | undefined {
  const place = `To allow it, add to contracts[${chainId}] in rpc-pass.config.ts:`
  if (address) return `${place} { address: '${getAddress(address)}' },`
  if (selector) return `${place} { abi: theAbiWithThisEvent },`
}

function createNewsCheck(): (line: string, visitor: string) => boolean {
  const lines = new Set<string>()
  const counts = new Map<string, number>()
  let until = 0
  return (line, visitor) => {
    if (Date.now() >= until) {
      until = Date.now() + logged.ms
      lines.clear()
      counts.clear()
    }
    const count = counts.get(visitor) ?? 0
    if (lines.has(line) || lines.size >= logged.inAll || count >= logged.perVisitor) return false
    lines.add(line)
    counts.set(visitor, count + 1)
    return true
  }
}
