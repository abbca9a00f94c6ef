import { RpcPassError } from '../../protocol/errors'
import { judge, statedWait, type Verdict } from '../../protocol/verdict'
import type { Call } from '../calls/json-rpc'
import { isNodeError, type NodeError } from './endpoint'
import { isFault } from './node'
import { isSignedTransaction, judgeResend, outcomeUnknown } from './resend'
import type { Upstreams } from './upstreams'

/** Resolves with a result as JSON text. A `NodeError` that it rejects with is the node's answer. */
export type Send = (call: Call) => Promise<string>

export type Failover = {
  read: Send
  /** For a call that changes something. `timeout` is for one that waits for a block. */
  write(call: Call, timeout?: number): Promise<string>
}

type FailedTry = { name: string; error: NodeError; verdict: Verdict }

/** No other node would answer these differently, or the caller must ask for less first. */
const final: Verdict[] = ['reverted', 'invalid', 'too-large']
/** When no node can help, the caller gets the first of these that any of them said. */
const telling: Verdict[] = ['not-yet', 'rate-limit', 'missing']

/** Applies each verdict's remedy across a chain's nodes. `onLogs` is told which node gave logs. */
export function createFailover(
  chainId: number,
  upstreams: Upstreams,
  onLogs: (upstream: string) => void,
): Failover {
  async function read(call: Call): Promise<string> {
    const failures: FailedTry[] = []
    let isNull = false
    for (const node of upstreams.inOrder()) {
      if (call.route?.only !== undefined && call.route.only !== node.name) continue
      // A second opinion is not worth a wait for a node that is failing.
      const hasOpinion = isNull || failures.some(({ error }) => isAnswer(error))
      if (hasOpinion && node.health().state === 'failing') continue
      try {
        const json = await node.ask(failures.length > 0 ? { ...call, hasFailed: true } : call)
        call.route?.onAnswer?.(node.name)
        if (call.method === 'eth_getLogs') onLogs(node.name)
        // For a block, null is how a node says that it has not come so far.
        if (json !== 'null' || !call.method.startsWith('eth_getBlock')) return json
        isNull = true
      } catch (error) {
        if (note(failures, node.name, error)) throw error
      }
    }
    if (isNull) return 'null'
    throw explain(failures)
  }

  async function write(call: Call, timeout?: number): Promise<string> {
    const failures: FailedTry[] = []
    const deadline = Date.now() + (timeout ?? Infinity)
    let copies = 0
    for (const node of upstreams.inOrder()) {
      try {
        const json = await node.ask({ ...call, isSend: true }, timeout && deadline - Date.now())
        return json
      } catch (error) {
        if (copies > 0 && !isNodeError(error)) break
        if (note(failures, node.name, error))
          return copies > 0
            ? judgeResend(call, error as NodeError, read, deadline)
            : Promise.reject(error)
        const { error: failure, verdict } = failures.at(-1) as FailedTry
        if (failure.mayHaveArrived && (verdict === 'broken' || verdict === 'unreachable')) copies++
        // Only a signed transaction is sure to take effect once however often it is sent.
        if (copies > 0 && (!isSignedTransaction(call) || Date.now() >= deadline)) break
      }
    }
    const outcome = explain(failures)
    // One node's plain refusal of the only copy is an answer, whatever its words.
    const isRefusal = failures.length === 1 && isNodeError(outcome) && outcome.status === 200
    throw copies === 0 || isRefusal ? outcome : outcomeUnknown(call, failures.at(-1)?.error.message)
  }

  /** Records a node's failure, and gives whether it settles the call. */
  function note(failures: FailedTry[], name: string, error: unknown): boolean {
    if (!isNodeError(error)) throw error
    const verdict = judge(error)
    failures.push({ name, error, verdict })
    // A gateway's 413 has no JSON-RPC error to pass on.
    if (verdict === 'too-large' && !error.answer)
      throw new RpcPassError(
        'too_large',
        `The node refused this as too large. ${error.message}`.trim(),
      )
    return final.includes(verdict) && Boolean(error.answer)
  }

  function explain(failures: FailedTry[]): Error {
    const verdict = telling.find((each) => failures.some(({ verdict }) => verdict === each))
    const told = failures.filter((failure) => failure.verdict === verdict).map(({ error }) => error)
    if (verdict === 'rate-limit') {
      const retryAfter = Math.ceil(Math.min(...told.map((error) => statedWait(error) ?? 1)))
      const words =
        told[0]?.message.slice(0, 500) || `The node for chain ${chainId} is rate limited.`
      return new RpcPassError('upstream_rate_limited', words, { retryAfter })
    }
    const answer = told.find((error) => error.answer)
    if (answer) return answer
    // Its own error, unless that came with a status that speaks of the account or the gateway.
    const own = failures.find(
      ({ error, verdict }) =>
        verdict === 'broken' && error.answer && [200, 500].includes(error.status ?? 0),
    )
    return own?.error ?? unavailable(chainId, failures)
  }

  return { read, write }
}

function isAnswer(error: NodeError): boolean {
  return !isFault(error) && judge(error) !== 'rate-limit'
}

function unavailable(chainId: number, failures: FailedTry[]): RpcPassError {
  const causes = failures.map(({ name, error: { summary, message } }) =>
    [`upstream ${name}: ${summary}`, message && JSON.stringify(message.slice(0, 300))]
      .join(' ')
      .trim(),
  )
  const message = `No node for chain ${chainId} answered (${causes.join('; ')}).`
  return new RpcPassError('upstream_unavailable', message)
}
