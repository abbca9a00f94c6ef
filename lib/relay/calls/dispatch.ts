import type { Budgets } from '../../auth/budgets'
import type { Claims } from '../../auth/tokens'
import { RpcPassError } from '../../protocol/errors'
import { limits } from '../../protocol/wire'
import type { Seen } from '../../reads/seen'
import type { RelayedChain } from '../chain'
import type { Hold, Memory } from '../memory'
import { replyTooLarge } from '../upstream/endpoint'
import { isSignedTransaction } from '../upstream/resend'
import {
  type Answer,
  type Call,
  type Entry,
  encodeAnswer,
  errorOf,
  type Message,
  parseMessage,
} from './json-rpc'
import type { Method } from './methods'

type DispatchParts = {
  methods: Map<string, Method>
  budgets: Budgets
  memory: Memory
  /** Counts a failure, and makes it safe to show. */
  toRefusal(error: unknown): RpcPassError
}

/** A message that has not been read yet. `size` is NaN if it was not declared. */
type Body = { size: number; read(receive: (bytes: number) => void): string | Promise<string> }

type Source = {
  claims: Claims
  chain: RelayedChain
  seen?: Seen | undefined
  /** Takes the calls that only a socket can answer. */
  own?(call: Call): Promise<Answer> | undefined
  isFree?(message: Message): boolean
}

/**
 * `text` is empty if only notifications were sent. `refusal` is set if all of it failed here.
 * `hold` is for the caller to release, once the text has left.
 */
type Outcome = { text: string; refusal?: RpcPassError; hold: Hold }

export type Dispatch = (body: Body, source: Source) => Promise<Outcome>

/** One message on its way: the bytes that it holds, and how many of them are paid for. */
type Job = Source & { hold: Hold; replyBytes: number; paidBytes: number }

/** Calls of one batch that are under way at once. */
const parallel = 20

/** Charges for a call or a batch and answers it, in the same way over HTTP and over a socket. */
export function createDispatch({ methods, budgets, memory, toRefusal }: DispatchParts): Dispatch {
  const methodOf = ({ call }: Entry): Method | undefined => call && methods.get(call.method)
  const spend = ({ claims }: Source, points: number): Promise<void> =>
    budgets.spend('calls', claims, points)
  const payFor = ({ claims }: Source, points: number): Promise<void> | undefined =>
    points > 0 ? budgets.spendEvenly(claims, points) : undefined
  const toRead = (bytes: number): number => Math.floor(bytes / limits.requestBytesPerPoint)
  const pointsFor = (bytes: number): number => Math.floor(bytes / limits.replyBytesPerPoint)

  /** Gives the message, and how many points of its calls are paid already. */
  async function read(body: Body, job: Job): Promise<[Message, number]> {
    // A small one is read before the budget is asked, so that a refusal can name the calls' ids.
    const isSmall = body.size < limits.requestBytesPerPoint
    const declared = body.size <= limits.bodyBytes ? body.size : 0
    if (!isSmall) await spend(job, 1)
    // Only what is more than was declared: the rest is held, and paid for, before it is read.
    let undeclared = -declared
    const payForRest = (): Promise<void> | undefined => payFor(job, toRead(Math.max(undeclared, 0)))
    let message: Message
    try {
      job.hold.add(declared)
      await payFor(job, toRead(declared))
      const text = await body.read((bytes) => {
        undeclared += bytes
        if (undeclared > 0) job.hold.add(Math.min(undeclared, bytes))
      })
      await payForRest()
      undeclared = 0
      message = parseMessage(text)
    } catch (error) {
      // What cannot be read is not free either.
      payForRest()?.catch(() => {})
      if (isSmall) await spend(job, 1)
      throw error
    }
    return [message, isSmall ? 0 : 1]
  }

  async function ask({ call }: Entry, job: Job): Promise<Answer> {
    if (!call) throw malformed()
    const own = job.own?.(call)
    if (own) return own
    const method = methods.get(call.method)
    if (!method) throw notAllowed(call.method)

    const { claims, chain, seen, hold } = job
    // Whatever it costs, a sender must learn what became of a transaction.
    const isOwed = isSignedTransaction(call)
    const take = isOwed ? hold.adjust : hold.add
    let received = 0
    const owner = {
      visitor: claims.sub,
      receive(bytes: number): void {
        take(bytes)
        received += bytes
      },
    }
    const charge = (points: number): Promise<void> => spend(job, points)
    const answer = await chain.call({ ...call, owner }, method, { seen, charge }).then(
      (answer) => {
        hold.adjust(-received)
        return answer
      },
      (error) => {
        hold.adjust(-received)
        payFor(job, pointsFor(received))?.catch(() => {})
        throw error
      },
    )
    const { length } = answer.json
    take(length)
    job.replyBytes += length
    if (isOwed) return answer
    const points = pointsFor(job.replyBytes - job.paidBytes)
    job.paidBytes += points * limits.replyBytesPerPoint
    try {
      if (job.replyBytes > limits.replyBytes) throw replyTooLarge()
      await payFor(job, points)
      return answer
    } catch (error) {
      hold.adjust(-length)
      throw error
    }
  }

  async function askAll(entries: Entry[], job: Job): Promise<Answer[]> {
    const answers: Answer[] = []
    let next = 0
    async function work(): Promise<void> {
      for (let i = next++; i < entries.length; i = next++)
        try {
          if (job.replyBytes > limits.replyBytes) throw replyTooLarge()
          answers[i] = await ask(entries[i] as Entry, job)
        } catch (error) {
          answers[i] = errorOf(toRefusal(error))
        }
    }
    // With a send among them, calls run in order, as they would on a node: nonces depend on it.
    const workers = entries.some((entry) => methodOf(entry)?.kind === 'send') ? 1 : parallel
    await Promise.all(Array.from({ length: Math.min(workers, entries.length) }, work))
    return answers
  }

  return async (body, source) => {
    const hold = memory.hold(source.claims.sub)
    const job = { ...source, hold, replyBytes: 0, paidBytes: 0 }
    let message: Message = { isBatch: false, entries: [{ id: 'null', call: undefined }] }
    try {
      const [parsed, paid] = await read(body, job)
      message = parsed
      const { isBatch, entries } = message
      const weight = entries.reduce((sum, entry) => sum + (methodOf(entry)?.weight ?? 1), 0)
      if (weight > paid && !source.isFree?.(message)) await spend(job, weight - paid)
      const answers = isBatch ? await askAll(entries, job) : [await ask(entries[0] as Entry, job)]
      return { text: encodeReply(message, answers), hold }
    } catch (error) {
      const refusal = toRefusal(error)
      const answers = Array(message.entries.length).fill(errorOf(refusal))
      return { text: encodeReply(message, answers), refusal, hold }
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
