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
  eth_fillTransaction: ['read', 5],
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
  eth_getRawTransactionByHash: ['read', 1],
  eth_getStorageAt: ['shared', 1],
  eth_getStorageValues: ['shared', 5],
  eth_getTransactionByBlockHashAndIndex: ['shared', 1],
  eth_getTransactionByBlockNumberAndIndex: ['shared', 1],
  eth_getTransactionByHash: ['read', 1],
  eth_getTransactionBySenderAndNonce: ['read', 1],
  eth_getTransactionCount: ['read', 1],
  eth_getTransactionReceipt: ['read', 1],
  eth_maxPriorityFeePerGas: ['shared', 1],
  eth_sendRawTransaction: ['send', 10],
  eth_sendRawTransactionSync: ['send', 10],
  eth_simulateV1: ['read', 10],
  eth_syncing: ['read', 1],
  net_listening: ['shared', 1],
  net_version: ['shared', 1],
  web3_clientVersion: ['shared', 1],
  // viem needs these to work out a transaction's fees on Linea and ZKsync.
  linea_estimateGas: ['read', 5],
  zks_estimateFee: ['read', 5],
  zks_estimateGasL1ToL2: ['read', 5],
  zks_gasPerPubdata: ['shared', 1],
}

/** Nothing is known of an extra method, so it counts as heavy and as a send. */
export function methodNamed(name: string): Method {
  const [kind, weight] = allowed[name] ?? ['send', 10]
  return { kind, weight }
}

export function allowedMethods(extra: string[]): Map<string, Method> {
  return new Map([...Object.keys(allowed), ...extra].map((name) => [name, methodNamed(name)]))
}
