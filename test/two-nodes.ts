import { keccak256 } from 'viem'
import { vi } from 'vitest'
import { startAnvil } from './anvil'
import { startNode } from './node'
import { startRelay } from './relay'

/** A relay on two nodes, both in front of one anvil. */
export async function startTwoNodes(env, timing) {
  const anvil = await startAnvil()
  const [first, second] = [await startNode(anvil), await startNode(anvil)]
  const relay = await startRelay(
    { RPC_UPSTREAM_31337: `${first.url},${second.url}`, ...env },
    { timing },
  )
  const sign = (fields) =>
    anvil.rpc('eth_signTransaction', {
      from: anvil.account,
      to: anvil.account,
      gas: '0x5208',
      maxFeePerGas: '0xffffffff',
      maxPriorityFeePerGas: '0x1',
      ...fields,
    })
  /** anvil answers a send before it has mined the transaction. */
  const untilMined = (raw) =>
    vi.waitUntil(() => anvil.rpc('eth_getTransactionReceipt', keccak256(raw)), 20_000)
  return { anvil, first, second, relay, sign, untilMined }
}

/** As a node's `answer`. */
export const hangUp = () => Promise.reject(new Error('hang up'))
