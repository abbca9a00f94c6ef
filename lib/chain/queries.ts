import { limits } from '../protocol/wire'
import type { Filter } from './filter'

/** One `eth_getLogs`, and the filters that it serves. */
export type Query = Omit<Filter, 'key'> & { filters: Filter[] }

/** The most that a node takes in one query. */
export type QueryLimits = {
  addresses: number
  filters: number
  /** Merges only filters that differ in one position, so that no log comes that none asked for. */
  isExact?: boolean
}

export const noLimits: QueryLimits = { addresses: limits.filterValues, filters: Infinity }

/**
 * The few queries that together hold every filter's logs. Only filters of one shape are merged,
 * so that a query never leaves open what one of its filters names.
 */
export function planQueries(filters: Filter[], most: QueryLimits): Query[] {
  const queries: Query[] = []
  const open = new Map<string, Query>()
  const kinOf = most.isExact ? findKin(filters) : () => ''
  for (const filter of filters) {
    const positions = filter.topics.flatMap((set, i) => (set.size > 0 ? i : []))
    const shape = `${filter.address.size > 0}${positions} ${kinOf(filter)}`
    const topics = filter.topics.slice(0, (positions.at(-1) ?? -1) + 1)
    for (const address of chunks([...filter.address], most.addresses)) {
      let query = open.get(shape)
      if (!query || !fits(query, address, topics, most)) {
        query = { address: new Set(), topics: topics.map(() => new Set()), filters: [] }
        open.set(shape, query)
        queries.push(query)
      }
      for (const each of address) query.address.add(each)
      for (const [i, set] of topics.entries()) for (const each of set) query.topics[i]?.add(each)
      query.filters.push(filter)
    }
  }
  return queries
}

/** Gives each filter the key that it shares with the most others once one position is left out. */
function findKin(filters: Filter[]): (filter: Filter) => string {
  const keys = new Map<Filter, string[]>()
  const counts = new Map<string, number>()
  for (const filter of filters) {
    const sets = [filter.address, ...filter.topics].map((set) => [...set].join())
    const own = sets.flatMap((set, left) =>
      set ? sets.map((each, i) => (i === left ? '*' : each)).join(';') : [],
    )
    keys.set(filter, own)
    for (const key of own) counts.set(key, (counts.get(key) ?? 0) + 1)
  }
  const count = (key: string): number => counts.get(key) ?? 0
  return (filter) => keys.get(filter)?.reduce((a, b) => (count(b) > count(a) ? b : a), '') ?? ''
}

/** Whether it pairs one filter's values with another's, and so may find what neither would. */
export function isCrossed({ address, topics, filters }: Query): boolean {
  return filters.length > 1 && [address, ...topics].filter(({ size }) => size > 1).length > 1
}

/** The same query as two smaller ones, by address or else by filter. None if it is a single one. */
export function halve(query: Query): Query[] {
  const { address, filters } = query
  if (address.size > 1)
    return chunks([...address], Math.ceil(address.size / 2)).map((half) =>
      queryFor(
        filters.filter((filter) => half.some((each) => filter.address.has(each))),
        new Set(half),
      ),
    )
  if (filters.length < 2) return []
  return chunks(filters, Math.ceil(filters.length / 2)).map((half) => queryFor(half, address))

  function queryFor(filters: Filter[], address: Set<string>): Query {
    const topics = query.topics.map(
      (_, i) => new Set(filters.flatMap((filter) => [...(filter.topics[i] ?? [])])),
    )
    return { address, topics, filters }
  }
}

function fits(query: Query, address: string[], topics: Set<string>[], most: QueryLimits): boolean {
  const sizeWith = (values: Iterable<string>, set = new Set<string>()): number =>
    set.size + [...values].filter((value) => !set.has(value)).length
  const addresses = sizeWith(address, query.address)
  const values = topics.reduce((sum, set, i) => sum + sizeWith(set, query.topics[i]), addresses)
  return (
    addresses <= most.addresses &&
    values <= limits.filterValues &&
    query.filters.length < most.filters
  )
}

/** At least one, even of an empty list. */
export function chunks<item>(items: item[], size: number): item[][] {
  const count = Math.max(Math.ceil(items.length / size), 1)
  return Array.from({ length: count }, (_, i) => items.slice(i * size, (i + 1) * size))
}
