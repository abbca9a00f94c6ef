import type { Budgets } from '../auth/budgets'
import type { Claims } from '../auth/tokens'
import { RpcPassError } from '../protocol/errors'
import { limits } from '../protocol/wire'
import type { Metrics } from '../telemetry/metrics'
import type { RelayedChain } from './chain'
import { replyTooLarge } from './endpoint'
import { type Answer, type Call, type Entry, encodeAnswer, errorOf, type Message } from './json-rpc'
import type { Method } from './methods'

type DispatchParts = {
  methods: Map<string, Method>
  budgets: Budgets
  metrics: Metrics
  /** Counts a failure, and makes it safe to show. */
  toRefusal(error: unknown): RpcPassError
}

/** `text` is empty if only notifications were sent. `refusal` is set if a lone call failed here. */
type Outcome = { text: string; refusal?: RpcPassError | undefined }

export type Dispatch = (
  message: Message,
  claims: Claims,
  chain: RelayedChain,
  /** Takes the calls that only a socket can answer. */
  own?: (call: Call) => Promise<Answer> | undefined,
) => Promise<Outcome>

/** Calls of one batch that are under way at once. */
const parallel = 20

/** Charges for a call or a batch and answers it, in the same way over HTTP and over a socket. */
export function createDispatch({ methods, budgets, metrics, toRefusal }: DispatchParts): Dispatch {
  const methodOf = ({ call }: Entry): Method | undefined => call && methods.get(call.method)

  function forward(call: Call, chain: RelayedChain): Promise<Answer> {
    const method = methods.get(call.method)
    if (!method) throw notAllowed(call.method)
    metrics.calls.inc({ chain: chain.id, method: call.method })
    return chain.call(call, method)
  }

  return async ({ isBatch, entries }, claims, chain, own) => {
    const weight = entries.reduce((sum, entry) => sum + (methodOf(entry)?.weight ?? 1), 0)
    const overBudget = await budgets.spend('calls', claims, weight).catch(toRefusal)
    let refusal = overBudget ?? undefined
    let size = 0

    async function reply({ id, call }: Entry): Promise<string | undefined> {
      let answer: Answer
      try {
        if (overBudget) return id && encodeAnswer(id, errorOf(overBudget))
        if (!call) throw malformed()
        if (size > limits.replyBytes) throw replyTooLarge()
        answer = await (own?.(call) ?? forward(call, chain))
        size += answer.json.length
        if (size > limits.replyBytes) throw replyTooLarge()
      } catch (error) {
        const failure = toRefusal(error)
        if (!isBatch && id) refusal = failure
        answer = errorOf(failure)
      }
      return id && encodeAnswer(id, answer)
    }

    if (!isBatch) return { text: (await reply(entries[0] as Entry)) ?? '', refusal }
    // With a send among them, calls run in order, as they would on a node: nonces depend on it.
    const lanes = entries.some((entry) => methodOf(entry)?.kind === 'send') ? 1 : parallel
    const replies: (string | undefined)[] = []
    let next = 0
    async function lane(): Promise<void> {
      for (let i = next++; i < entries.length; i = next++)
        replies[i] = await reply(entries[i] as Entry)
    }
    await Promise.all(Array.from({ length: Math.min(lanes, entries.length) }, lane))
    const text = replies.filter(Boolean).join(',')
    return { text: text && `[${text}]`, refusal }
  }
}

function malformed(): RpcPassError {
  const message = 'A call needs "jsonrpc": "2.0", a "method", and any "params" as a list or object.'
  return new RpcPassError('invalid_request', message)
}

function notAllowed(method: string): RpcPassError {
  const advice = /^eth_(un)?subscribe$/.test(method)
    ? 'It needs the socket at /api/ws/<chainId>.'
    : "The app's owner can add it to RPC_EXTRA_METHODS."
  const name = /^\w{1,64}$/.test(method) ? `The method ${method}` : 'This method'
  return new RpcPassError('method_not_allowed', `${name} is not available here. ${advice}`)
}
