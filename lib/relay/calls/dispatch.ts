import type { Budgets } from '../../auth/budgets'
import type { Claims } from '../../auth/tokens'
import { RpcPassError } from '../../protocol/errors'
import { limits } from '../../protocol/wire'
import type { Seen } from '../../reads/seen'
import type { RelayedChain } from '../chain'
import { replyTooLarge } from '../upstream/endpoint'
import { type Answer, type Call, type Entry, encodeAnswer, errorOf, type Message } from './json-rpc'
import type { Method } from './methods'

type DispatchParts = {
  methods: Map<string, Method>
  budgets: Budgets
  /** Counts a failure, and makes it safe to show. */
  toRefusal(error: unknown): RpcPassError
}

/** `text` is empty if only notifications were sent. `refusal` is set if all of it failed here. */
type Outcome = { text: string; refusal?: RpcPassError }

/** Takes the calls that only a socket can answer. */
type Own = (call: Call) => Promise<Answer> | undefined

type Source = { claims: Claims; chain: RelayedChain; seen?: Seen | undefined; own?: Own }

export type Dispatch = (message: Message, source: Source) => Promise<Outcome>

/** Calls of one batch that are under way at once. */
const parallel = 20

/** Charges for a call or a batch and answers it, in the same way over HTTP and over a socket. */
export function createDispatch({ methods, budgets, toRefusal }: DispatchParts): Dispatch {
  const methodOf = ({ call }: Entry): Method | undefined => call && methods.get(call.method)

  function ask({ call }: Entry, { claims, chain, seen, own }: Source): Promise<Answer> {
    if (!call) throw malformed()
    const method = methods.get(call.method)
    const charge = (points: number): Promise<void> => budgets.spend('calls', claims, points)
    const answer = own?.(call) ?? (method && chain.call(call, method, { seen, charge }))
    if (!answer) throw notAllowed(call.method)
    return answer
  }

  async function askAll(entries: Entry[], source: Source): Promise<Answer[]> {
    const answers: Answer[] = []
    let next = 0
    let size = 0
    async function lane(): Promise<void> {
      for (let i = next++; i < entries.length; i = next++)
        try {
          if (size > limits.replyBytes) throw replyTooLarge()
          const answer = await ask(entries[i] as Entry, source)
          size += answer.json.length
          if (size > limits.replyBytes) throw replyTooLarge()
          answers[i] = answer
        } catch (error) {
          answers[i] = errorOf(toRefusal(error))
        }
    }
    // With a send among them, calls run in order, as they would on a node: nonces depend on it.
    const lanes = entries.some((entry) => methodOf(entry)?.kind === 'send') ? 1 : parallel
    await Promise.all(Array.from({ length: Math.min(lanes, entries.length) }, lane))
    return answers
  }

  return async (message, source) => {
    const { isBatch, entries } = message
    try {
      const weight = entries.reduce((sum, entry) => sum + (methodOf(entry)?.weight ?? 1), 0)
      await budgets.spend('calls', source.claims, weight)
      const answers = isBatch
        ? await askAll(entries, source)
        : [await ask(entries[0] as Entry, source)]
      return { text: encodeReply(message, answers) }
    } catch (error) {
      const refusal = toRefusal(error)
      return { text: encodeReply(message, Array(entries.length).fill(errorOf(refusal))), refusal }
    }
  }
}

function encodeReply({ isBatch, entries }: Message, answers: Answer[]): string {
  let text = ''
  for (const [i, { id }] of entries.entries())
    if (id) text += (text && ',') + encodeAnswer(id, answers[i] as Answer)
  return isBatch && text ? `[${text}]` : text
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
  // As geth words it: ethers and viem each look for one half before they fall back to another method.
  const message = `${name} does not exist/is not available here. ${advice}`
  return new RpcPassError('method_not_allowed', message)
}
