/** All that is known of a JSON-RPC method. The relay and the browser both go by this table. */
export type Method = {
  /**
   * - `shared`: a read whose identical calls may be answered together.
   * - `read`: safe to send twice, but each caller needs an answer of their own.
   * - `send`: changes something, or might.
   */
  kind: 'shared' | 'read' | 'send'
  /** What it takes from a visitor's budget. */
  points: number
  /** Which parameter names its block. */
  blockAt?: number
  /**
   * - `state`: it reads the state at that block, which can be named by hash too (EIP-1898).
   * - `number`, `hash`: it reads the block itself.
   * - `filter`: it reads the logs of the blocks that a filter names.
   */
  blockAs?: 'state' | 'number' | 'hash' | 'filter'
  /** Whether its answer names a block, which the tab has then seen. */
  showsBlock?: boolean
  /** Whether its answer may be large enough to be worth compressing. */
  isLarge?: boolean
  /** Whether it waits for its transaction to be mined. */
  waits?: boolean
  /** Whether it runs a transaction at a block of the node's choice, if it names none. */
  estimates?: boolean
  /** For a method that reads state: parameters that any node can answer, for our own probes. */
  sample?: unknown[]
  /** What its first parameter is, if it runs a contract or reads one's storage or logs. */
  subject?: 'read' | 'request' | 'signed' | 'filter' | 'address' | 'slots' | 'simulation' | 'opaque'
  /** Whether it is forwarded only if `RPC_EXTRA_METHODS` names it. */
  isExtra?: boolean
}

const nobody = `0x${'0'.repeat(40)}`
const slot = `0x${'0'.repeat(64)}`
const transfer = { from: nobody, to: nobody }

const state = (...sample: unknown[]) =>
  ({ blockAt: sample.length, blockAs: 'state', sample }) as const
const byNumber = { blockAt: 0, blockAs: 'number' } as const
const byHash = { blockAt: 0, blockAs: 'hash' } as const
const [showsBlock, isLarge, estimates, waits] = [true, true, true, true]

type Row = [Method['kind'], points: number, more?: Partial<Method>]

const extra = (subject: NonNullable<Method['subject']>): Row => [
  'send',
  10,
  { subject, isExtra: true },
]

/**
 * What a dApp needs. Admin, debug, signing and test methods are left out, and so are node-side
 * filters, which do not survive a failover: viem's watchers then use `eth_getLogs`.
 */
const rows: Record<string, Row> = {
  eth_blobBaseFee: ['shared', 1],
  eth_blockNumber: ['shared', 1],
  eth_call: ['shared', 2, { ...state({ to: nobody }), subject: 'read' }],
  eth_chainId: ['shared', 1],
  eth_createAccessList: ['read', 5, { ...state(transfer), estimates, subject: 'request' }],
  eth_estimateGas: ['read', 5, { ...state(transfer), estimates, subject: 'request' }],
  eth_feeHistory: ['shared', 1, { ...byNumber, blockAt: 1 }],
  eth_fillTransaction: ['read', 5, { subject: 'request' }],
  eth_gasPrice: ['shared', 1],
  eth_getBalance: ['shared', 1, state(nobody)],
  eth_getBlockByHash: ['shared', 1, { ...byHash, showsBlock, isLarge }],
  eth_getBlockByNumber: ['shared', 1, { ...byNumber, showsBlock, isLarge }],
  eth_getBlockReceipts: ['shared', 10, { ...byNumber, showsBlock, isLarge }],
  eth_getBlockTransactionCountByHash: ['shared', 1, byHash],
  eth_getBlockTransactionCountByNumber: ['shared', 1, byNumber],
  eth_getCode: ['shared', 1, { ...state(nobody), isLarge }],
  eth_getLogs: [
    'shared',
    5,
    { blockAt: 0, blockAs: 'filter', showsBlock, isLarge, subject: 'filter' },
  ],
  eth_getProof: ['read', 5, { ...state(nobody, []), isLarge, subject: 'address' }],
  eth_getRawTransactionByHash: ['read', 1],
  eth_getStorageAt: ['shared', 1, { ...state(nobody, slot), subject: 'address' }],
  eth_getStorageValues: ['shared', 5, { ...state({ [nobody]: [slot] }), subject: 'slots' }],
  eth_getTransactionByBlockHashAndIndex: ['shared', 1, { ...byHash, showsBlock }],
  eth_getTransactionByBlockNumberAndIndex: ['shared', 1, { ...byNumber, showsBlock }],
  eth_getTransactionByHash: ['read', 1, { showsBlock }],
  eth_getTransactionBySenderAndNonce: ['read', 1, { showsBlock }],
  eth_getTransactionCount: ['read', 1, state(nobody)],
  eth_getTransactionReceipt: ['read', 1, { showsBlock }],
  eth_maxPriorityFeePerGas: ['shared', 1],
  eth_sendRawTransaction: ['send', 10, { subject: 'signed' }],
  eth_sendRawTransactionSync: ['send', 10, { showsBlock, waits, subject: 'signed' }],
  eth_simulateV1: [
    'read',
    10,
    { ...state({ blockStateCalls: [{ calls: [] }] }), isLarge, subject: 'simulation' },
  ],
  eth_syncing: ['read', 1],
  net_listening: ['shared', 1],
  net_version: ['shared', 1],
  web3_clientVersion: ['shared', 1],
  // viem needs these to work out a transaction's fees on Linea and ZKsync.
  linea_estimateGas: ['read', 5, { subject: 'request' }],
  zks_estimateFee: ['read', 5, { subject: 'request' }],
  zks_estimateGasL1ToL2: ['read', 5, { subject: 'request' }],
  zks_gasPerPubdata: ['shared', 1],
  // Likely extras, which a list of contracts must know about.
  debug_traceCall: extra('request'),
  debug_traceCallMany: extra('opaque'),
  eth_callBundle: extra('opaque'),
  eth_callMany: extra('opaque'),
  eth_newFilter: extra('filter'),
  eth_sendTransaction: extra('request'),
  eth_subscribe: extra('filter'),
  trace_call: extra('request'),
  trace_callMany: extra('opaque'),
  trace_rawTransaction: extra('signed'),
}

const known = new Map(
  Object.entries(rows).map(([name, [kind, points, more]]): [string, Method] => [
    name,
    { kind, points, ...more },
  ]),
)
/** Nothing is known of any other method, so it counts as heavy and as a send. */
const unknown: Method = { kind: 'send', points: 10 }

export function methodNamed(name: string): Method {
  return known.get(name) ?? unknown
}

export function allowedMethods(extras: string[]): Map<string, Method> {
  const usual = [...known.keys()].filter((name) => !methodNamed(name).isExtra)
  return new Map([...usual, ...extras].map((name) => [name, methodNamed(name)]))
}
