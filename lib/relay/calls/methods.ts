/**
 * - `shared`: a read whose identical calls may be answered together.
 * - `read`: safe to send twice, but each caller needs an answer of their own.
 * - `send`: changes something, or might.
 */
export type Method = { kind: 'shared' | 'read' | 'send'; weight: number }

/**
 * What a dApp needs. Admin, debug, signing and test methods are left out, and so are node-side
 * filters, which do not survive a failover: viem's watchers then use `eth_getLogs`.
 */
const allowed: Record<string, [Method['kind'], weight: number]> = {
  eth_blobBaseFee: ['shared', 1],
  eth_blockNumber: ['shared', 1],
  eth_call: ['shared', 2],
  eth_chainId: ['shared', 1],
  eth_createAccessList: ['read', 5],
  eth_estimateGas: ['read', 5],
  eth_feeHistory: ['shared', 1],
  eth_gasPrice: ['shared', 1],
  eth_getBalance: ['shared', 1],
  eth_getBlockByHash: ['shared', 1],
  eth_getBlockByNumber: ['shared', 1],
  eth_getBlockReceipts: ['shared', 10],
  eth_getBlockTransactionCountByHash: ['shared', 1],
  eth_getBlockTransactionCountByNumber: ['shared', 1],
  eth_getCode: ['shared', 1],
  eth_getLogs: ['shared', 5],
  eth_getProof: ['read', 5],
  eth_getStorageAt: ['shared', 1],
  eth_getTransactionByBlockHashAndIndex: ['shared', 1],
  eth_getTransactionByBlockNumberAndIndex: ['shared', 1],
  eth_getTransactionByHash: ['read', 1],
  eth_getTransactionCount: ['read', 1],
  eth_getTransactionReceipt: ['read', 1],
  eth_maxPriorityFeePerGas: ['shared', 1],
  eth_sendRawTransaction: ['send', 10],
  eth_simulateV1: ['read', 10],
  eth_syncing: ['read', 1],
  net_version: ['shared', 1],
  web3_clientVersion: ['shared', 1],
}

/** The allowlist. Nothing is known of an extra method, so it counts as heavy and as a send. */
export function allowedMethods(extra: string[]): Map<string, Method> {
  const methods = new Map<string, Method>(extra.map((name) => [name, { kind: 'send', weight: 10 }]))
  for (const [name, [kind, weight]] of Object.entries(allowed)) methods.set(name, { kind, weight })
  return methods
}
