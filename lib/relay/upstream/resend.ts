import { concat, fromRlp, type Hex, keccak256, slice, toRlp } from 'viem'
import { RpcPassError } from '../../protocol/errors'
import { methodNamed } from '../../protocol/methods'
import { sleep } from '../../protocol/timing'
import type { NodeError, Send } from './endpoint'
import type { Call } from './json-rpc'

export function isSignedTransaction({ method }: Call): boolean {
  return methodNamed(method).subject === 'signed'
}

/**
 * Judges a node's refusal of a transaction that an earlier node may have taken. "Already known"
 * or "nonce too low" may then be about our own first copy, which is no failure.
 */
export async function judgeResend(
  call: Call,
  refusal: NodeError,
  read: Send,
  deadline: number,
): Promise<string> {
  const hash = hashOf(call)
  if (!hash) throw refusal
  const lookUp = (method: string): Promise<string> =>
    read({ ...call, method, params: `["${hash}"]` }).catch(() => 'null')
  const words = refusal.answer?.json ?? ''
  const isTaken =
    /already (known|imported|exists|in)|alreadyknown|\bknown transaction/i.test(words) ||
    (await lookUp('eth_getTransactionByHash')) !== 'null'
  // A mined first copy has used the nonce and the funds, even if this node cannot find it yet.
  if (!isTaken)
    throw /nonce|underpriced|replace|funds/i.test(words) ? outcomeUnknown(call) : refusal
  if (!methodNamed(call.method).waits) return `"${hash}"`

  for (;;) {
    const receipt = await lookUp('eth_getTransactionReceipt')
    if (receipt !== 'null') return receipt
    if (Date.now() + 1000 > deadline) throw outcomeUnknown(call)
    await sleep(1000)
  }
}

export function outcomeUnknown(call: Call, words?: string): RpcPassError {
  const hash = hashOf(call)
  const advice = hash ? ` Look up ${hash} before sending another.` : ''
  const said = words ? ` It said ${JSON.stringify(words.slice(0, 300))}.` : ''
  const message = `The node may or may not have taken this.${said}${advice}`
  return new RpcPassError('outcome_unknown', message)
}

function hashOf(call: Call): Hex | undefined {
  if (!isSignedTransaction(call)) return undefined
  try {
    const raw: Hex = JSON.parse(call.params ?? '[]')[0]
    // A blob transaction travels with its blobs, which its hash leaves out.
    const inner = raw.startsWith('0x03') && fromRlp(slice(raw, 1))[0]
    return keccak256(Array.isArray(inner) ? concat(['0x03', toRlp(inner)]) : raw)
  } catch {
    return undefined
  }
}
