import { type Filter, parseSubscription, sizeOf } from '../../chain/filter'
import { RpcPassError } from '../../protocol/errors'
import { limits } from '../../protocol/wire'
import type { Metrics } from '../../telemetry/metrics'
import { type Account, overBudget } from './accounts'
import type { Feed } from './feed'
import { dataNotice, errorNotice } from './notices'

/** `held` keeps notices back until the client has been told the subscription's id. */
export type Subscription = {
  filter: Filter | undefined
  leave?: () => void
  held: Buffer[] | undefined
}

type Client = { account: Account; send(data: Buffer): void }

/** Bytes that each notice counts for beyond its own, since many small ones cost more than one large. */
const noticeOverhead = 2048

/** One socket's subscriptions. */
export class Subscriptions {
  readonly #all = new Map<string, Subscription>()
  readonly #client: Client
  readonly #feed: Feed
  readonly #metrics: Metrics
  #lastId = 0

  constructor(client: Client, feed: Feed, metrics: Metrics) {
    this.#client = client
    this.#feed = feed
    this.#metrics = metrics
  }

  /** Gives the new id. The subscription is added to `started`, to be opened once that is sent. */
  async add(params: unknown, started: Subscription[]): Promise<string> {
    const filter = parseSubscription(params)
    if (this.#all.size >= limits.subscriptions) {
      const message = `A socket may hold at most ${limits.subscriptions} subscriptions.`
      throw new RpcPassError('too_many_subscriptions', message)
    }
    const { account } = this.#client
    if (filter) account.addFilter(filter)
    // One subscription to heads is free: every page has it.
    const isFree = !filter && [...this.#all.values()].every((other) => other.filter)
    const id = `0x${(++this.#lastId).toString(16)}`
    const subscription: Subscription = { filter, held: [] }
    this.#all.set(id, subscription)
    this.#metrics.subscriptions.inc()
    started.push(subscription)

    const notify = (notice: Buffer): unknown =>
      subscription.held?.push(notice) ?? this.#client.send(notice)
    const onError = (error: RpcPassError): void => {
      if (!this.#all.has(id)) return
      notify(errorNotice(id, error))
      // Left in place, it would cost extra upstream calls for every block.
      if (error.code === 'logs_refused') this.remove(id)
    }
    const onData = (data: object): void => {
      if (!this.#all.has(id)) return
      const notice = dataNotice(id, data)
      if (
        isFree ||
        account.charge(
          (notice.length + noticeOverhead) / limits.replyBytesPerPoint,
          this.#feed.blockTime,
        )
      )
        notify(notice)
      else onError(overBudget())
    }
    try {
      const points = filter ? Math.floor(sizeOf(filter) / limits.filterValuesPerPoint) : 0
      if (points > 0) await account.spend(points)
      if (!this.#all.has(id)) return id
      const watch = this.#feed.watch({ filter, group: this, onData, onError }, account)
      // Kept at once, so that a socket that closes while this waits leaves nothing behind.
      subscription.leave = watch.leave
      await watch.started
    } catch (error) {
      this.remove(id)
      throw error
    }
    return id
  }

  open(subscription: Subscription): void {
    for (const notice of subscription.held ?? []) this.#client.send(notice)
    subscription.held = undefined
  }

  remove(id: string): boolean {
    const subscription = this.#all.get(id)
    if (!subscription) return false
    this.#all.delete(id)
    subscription.leave?.()
    if (subscription.filter) this.#client.account.removeFilter(subscription.filter)
    this.#metrics.subscriptions.dec()
    return true
  }

  clear(): void {
    for (const id of this.#all.keys()) this.remove(id)
  }
}
