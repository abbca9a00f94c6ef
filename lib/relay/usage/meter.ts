import type { Unit } from '../../protocol/usage'
import type { NodeError } from '../upstream/endpoint'
import type { Call } from '../upstream/json-rpc'
import { type Item, itemOf } from './ledger'
import { priceOf, tariffs } from './prices'
import type { Usage } from './usage'

/** Prices one node's traffic, and puts it down to whoever caused it. */
export type Meter = {
  /** A caller has its answer, from wherever that came. */
  answered(call: Call): void
  sent(call: Call, failure?: NodeError): void
  pushed(bytes: number): void
}

/** A visitor's methods are on the allowlist, but a server read may name any. */
const maxMethods = 200
const oneCall = { calls: 1, upstreamCalls: 0, pushedBytes: 0, units: 0 }

export function createMeter({ count }: Pick<Usage, 'count'>, chain: number, unit: Unit): Meter {
  /** So that a call builds no string. */
  const items = new Map<string, Item>()

  function itemFor(method: string): Item {
    const known = items.get(method)
    if (known) return known
    if (items.size >= maxMethods || !/^\w{1,64}$/.test(method)) return itemOf(chain, 'other', unit)
    const item = itemOf(chain, method, unit)
    items.set(method, item)
    return item
  }

  return {
    answered: ({ visitor, method }) => count(visitor?.id, itemFor(method), unit, oneCall),
    sent({ visitor, method }, failure) {
      // It never reached the provider.
      if (failure && !failure.mayHaveArrived && !failure.status) return
      const units = priceOf(unit, method, failure)
      count(visitor?.id, itemFor(method), unit, {
        calls: 0,
        upstreamCalls: 1,
        pushedBytes: 0,
        units,
      })
    },
    pushed(pushedBytes) {
      const units = tariffs[unit].forPushedHead(pushedBytes)
      count(undefined, itemFor('eth_subscription'), unit, {
        calls: 0,
        upstreamCalls: 0,
        pushedBytes,
        units,
      })
    },
  }
}
