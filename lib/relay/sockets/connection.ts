import type { WebSocket } from 'ws'
import type { Budgets } from '../../auth/budgets'
import type { Claims, Tokens } from '../../auth/tokens'
import { parseSubscription } from '../../follow/filter'
import { RpcPassError } from '../../protocol/errors'
import { closeCodes, limits } from '../../protocol/wire'
import type { Metrics } from '../../telemetry/metrics'
import type { Dispatch } from '../calls/dispatch'
import {
  type Answer,
  type Call,
  encodeAnswer,
  errorOf,
  parseMessage,
  resultOf,
} from '../calls/json-rpc'
import type { RelayedChain } from '../chain'
import { dataNotice, errorNotice } from './notices'

export type ConnectionParts = {
  dispatch: Dispatch
  tokens: Tokens
  budgets: Budgets
  metrics: Metrics
  toRefusal(error: unknown): RpcPassError
}

/** A handshake that was accepted, and the socket slot that it holds. */
export type Admission = { chain: RelayedChain; claims: Claims; slot: string }

/** `held` keeps notices back until the client has been told the subscription's id. */
type Subscription = { isLogs: boolean; leave?: () => void; held: Buffer[] | undefined }

const asText = { binary: false }
/** Messages being answered before the socket is no longer read. */
const maxBusy = 32
/** Pings and renewals a minute that cost nothing, so a visitor at their limit keeps their socket. */
const freeCalls = 60

/** One client's socket. A class, so that thousands of them share their methods. */
export class Connection {
  claims: Claims
  /** Whether anything, even a pong, has arrived since the last heartbeat. */
  heard = true
  readonly #ws: WebSocket
  readonly #chain: RelayedChain
  readonly #slot: string
  readonly #parts: ConnectionParts
  readonly #subscriptions = new Map<string, Subscription>()
  #expiry: NodeJS.Timeout | undefined
  #lastId = 0
  #logSubscriptions = 0
  #busy = 0
  #free = { used: 0, until: 0 }
  #closed = false

  constructor(ws: WebSocket, { chain, claims, slot }: Admission, parts: ConnectionParts) {
    this.claims = claims
    this.#ws = ws
    this.#chain = chain
    this.#slot = slot
    this.#parts = parts
    this.#expireWithToken()
    // ws closes the socket itself, with 1009 or 1002.
    ws.on('error', () => this.#release())
    ws.on('close', () => this.#release())
    ws.on('pong', () => {
      this.heard = true
    })
    ws.on('message', (data) => void this.#receive(data.toString()))
  }

  close(code: number, reason: string): void {
    this.#release()
    this.#ws.resume()
    this.#ws.close(code, reason)
  }

  /** Ends the socket if the last ping went unanswered, and otherwise sends another. */
  heartbeat(): void {
    if (!this.heard) return void this.#ws.terminate()
    this.heard = false
    this.#ws.ping()
  }

  async #receive(text: string): Promise<void> {
    this.heard = true
    if (this.#closed) return
    const { dispatch, toRefusal } = this.#parts
    const started: Subscription[] = []
    const own = (call: Call): Promise<Answer> | undefined => this.#answer(call, started)
    let rest = 0
    if (++this.#busy >= maxBusy) this.#ws.pause()
    try {
      const message = parseMessage(text)
      const { id, call } = message.entries[0] ?? {}
      if (!message.isBatch && id && call && this.#isFree(call)) {
        const answer = await own(call)?.catch((error) => errorOf(toRefusal(error)))
        this.#send(encodeAnswer(id, answer as Answer))
      } else {
        const source = { claims: this.claims, chain: this.#chain, own }
        const { text: reply, refusal } = await dispatch(message, source)
        if (reply) this.#send(reply)
        if (refusal?.code === 'rate_limited') rest = 250
      }
    } catch (error) {
      this.#send(encodeAnswer('null', errorOf(toRefusal(error))))
      rest = 250
    }
    for (const subscription of started) {
      for (const notice of subscription.held ?? []) this.#send(notice)
      subscription.held = undefined
    }
    // A refused message keeps its place for a while, so that a flood slows only its sender.
    if (rest) await new Promise((resolve) => setTimeout(resolve, rest))
    if (--this.#busy < maxBusy) this.#ws.resume()
  }

  #isFree({ method }: Call): boolean {
    if (method !== 'rpcpass_ping' && method !== 'rpcpass_renew') return false
    if (Date.now() > this.#free.until) this.#free = { used: 0, until: Date.now() + 60_000 }
    return ++this.#free.used <= freeCalls
  }

  #answer({ method, params = '[]' }: Call, started: Subscription[]): Promise<Answer> | undefined {
    switch (method) {
      case 'eth_subscribe':
        return this.#subscribe(JSON.parse(params), started)
      case 'eth_unsubscribe':
        return Promise.resolve(resultOf(this.#unsubscribe(JSON.parse(params)[0])))
      case 'rpcpass_renew':
        return this.#renew(JSON.parse(params)[0])
      case 'rpcpass_ping':
        return Promise.resolve(resultOf(true))
    }
  }

  async #subscribe(params: unknown, started: Subscription[]): Promise<Answer> {
    const filter = parseSubscription(params)
    if (this.#closed) return resultOf(null)
    if (this.#subscriptions.size >= limits.subscriptions) {
      const message = `A socket may hold at most ${limits.subscriptions} subscriptions.`
      throw new RpcPassError('too_many_subscriptions', message)
    }
    const id = `0x${(++this.#lastId).toString(16)}`
    const subscription: Subscription = { isLogs: Boolean(filter), held: [] }
    const notify = (notice: Buffer): unknown =>
      subscription.held?.push(notice) ?? this.#send(notice)
    this.#subscriptions.set(id, subscription)
    if (filter) this.#logSubscriptions++
    this.#parts.metrics.subscriptions.inc()
    started.push(subscription)
    try {
      subscription.leave = await this.#chain.feed.watch({
        filter,
        waitsForLogs: () => this.#logSubscriptions > 0,
        onData: (data) => notify(dataNotice(id, data)),
        onError: (error) => {
          notify(errorNotice(id, error))
          // Left in place, it would cost extra upstream calls for every block.
          if (error.code === 'logs_refused') this.#unsubscribe(id)
        },
      })
    } catch (error) {
      this.#unsubscribe(id)
      throw error
    }
    if (!this.#subscriptions.has(id)) subscription.leave()
    return resultOf(id)
  }

  #unsubscribe(id: string): boolean {
    const subscription = this.#subscriptions.get(id)
    subscription?.leave?.()
    if (subscription?.isLogs) this.#logSubscriptions--
    const existed = this.#subscriptions.delete(id)
    if (existed) this.#parts.metrics.subscriptions.dec()
    return existed
  }

  async #renew(token: unknown): Promise<Answer> {
    const { tokens, budgets } = this.#parts
    if (typeof token !== 'string') throw new RpcPassError('invalid_params', 'Pass [token].')
    const claims = await tokens.verify(token)
    if (claims.sub !== this.claims.sub)
      throw new RpcPassError('token_invalid', 'The token is for another visitor.')
    if (claims.exp > this.claims.exp && !this.#closed) {
      await budgets.holdSocket(claims, this.#slot)
      this.claims = claims
      if (this.#closed) await budgets.releaseSocket(claims.sub, this.#slot)
      else this.#expireWithToken()
    }
    return resultOf({ expiresIn: Math.ceil(this.claims.exp - Date.now() / 1000) })
  }

  #expireWithToken(): void {
    clearTimeout(this.#expiry)
    const left = Math.min(this.claims.exp * 1000 - Date.now(), 2 ** 31 - 1)
    this.#expiry = setTimeout(() => this.close(closeCodes.expired, 'token_expired'), left)
  }

  #send(data: string | Buffer): void {
    if (this.#closed) return
    if (this.#ws.bufferedAmount > limits.queuedBytes) this.close(closeCodes.tooSlow, 'too_slow')
    else this.#ws.send(data, asText)
  }

  #release(): void {
    if (this.#closed) return
    this.#closed = true
    clearTimeout(this.#expiry)
    for (const id of this.#subscriptions.keys()) this.#unsubscribe(id)
    void this.#parts.budgets.releaseSocket(this.claims.sub, this.#slot)
  }
}
