import { concat, fromRlp, type Hex, keccak256, slice, toRlp } from 'viem'
import { RpcPassError } from '../../protocol/errors'
import type { Answer, Call } from '../calls/json-rpc'
import { resultOf } from '../calls/json-rpc'

/**
 * Judges a node's refusal of a transaction that an earlier node may have taken. "Already known"
 * or "nonce too low" may then be about our own first copy, which is no failure.
 */
export async function judgeResend(
  call: Call,
  refusal: Answer,
  ask: (call: Call) => Promise<Answer>,
): Promise<Answer> {
  const hash = hashOf(call)
  if (!hash) return refusal
  if (/already (known|imported|exists|in)|alreadyknown|\bknown transaction/i.test(refusal.json))
    return resultOf(hash)
  const found = await ask({ method: 'eth_getTransactionByHash', params: `["${hash}"]` }).catch(
    () => {},
  )
  if (found?.kind === 'result' && found.json !== 'null') return resultOf(hash)
  // A mined first copy has used the nonce and the funds, even if this node cannot find it yet.
  if (/nonce|underpriced|replace|funds/i.test(refusal.json)) throw outcomeUnknown(call)
  return refusal
}

export function outcomeUnknown(call: Call): RpcPassError {
  const hash = hashOf(call)
  const advice = hash ? ` Look up ${hash} before sending another.` : ''
  return new RpcPassError('outcome_unknown', `The node may or may not have taken this.${advice}`)
}

function hashOf({ method, params = '[]' }: Call): Hex | undefined {
  if (method !== 'eth_sendRawTransaction') return undefined
  try {
    const raw: Hex = JSON.parse(params)[0]
    // A blob transaction travels with its blobs, which its hash leaves out.
    const inner = raw.startsWith('0x03') && fromRlp(slice(raw, 1))[0]
    return keccak256(Array.isArray(inner) ? concat(['0x03', toRlp(inner)]) : raw)
  } catch {
    return undefined
  }
}
