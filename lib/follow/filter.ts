import { RpcPassError } from '../protocol/errors'
import { limits } from '../protocol/wire'
import type { Log } from './node'

/** A log filter in canonical form: an empty set matches anything, and equal filters share a key. */
export type Filter = { key: string; address: Set<string>; topics: Set<string>[] }

type FilterParams = { address?: string[]; topics?: (string[] | null)[] }

/** Reads the parameters of `eth_subscribe`: a filter for logs, or nothing for heads. */
export function parseSubscription(params: unknown): Filter | undefined {
  const [kind, options] = Array.isArray(params) ? params : []
  if (kind === 'newHeads') return undefined
  if (kind !== 'logs') throw invalid('Only "newHeads" and "logs" can be subscribed to.')
  if (options != null && (typeof options !== 'object' || Array.isArray(options)))
    throw invalid('A log filter must be an object.')

  const positions: unknown = options?.topics ?? []
  if (!Array.isArray(positions) || positions.length > 4)
    throw invalid('"topics" must be a list of at most 4 positions.')
  const address = hexSet(options?.address, 20, 'address')
  const topics = positions.map((position) => hexSet(position, 32, 'topic'))
  if (topics.reduce((sum, set) => sum + set.size, address.size) > limits.filterValues)
    throw invalid(`A filter may name at most ${limits.filterValues} addresses and topics.`)
  return { key: JSON.stringify(toParams({ address, topics })), address, topics }
}

export function toParams({ address, topics }: Omit<Filter, 'key'>): FilterParams {
  return {
    ...(address.size > 0 && { address: [...address] }),
    ...(topics.length > 0 && { topics: topics.map((set) => (set.size > 0 ? [...set] : null)) }),
  }
}

export function matches({ address, topics }: Omit<Filter, 'key'>, log: Log): boolean {
  const allows = (set: Set<string>, value: string | undefined): boolean =>
    value !== undefined && (set.size === 0 || set.has(value.toLowerCase()))
  return allows(address, log.address) && topics.every((set, i) => allows(set, log.topics[i]))
}

function hexSet(input: unknown, bytes: number, name: string): Set<string> {
  const values: unknown[] = Array.isArray(input) ? input : [input]
  if (values.some((value) => value == null)) return new Set()
  const isHex = (value: unknown): value is string =>
    typeof value === 'string' && value.length === 2 + bytes * 2 && /^0x[\da-f]+$/i.test(value)
  if (!values.every(isHex)) throw invalid(`Each ${name} must be ${bytes} bytes of hex.`)
  return new Set(values.map((value) => value.toLowerCase()).sort())
}

function invalid(message: string): RpcPassError {
  return new RpcPassError('invalid_params', message)
}
