import type { Payer } from '../../chain/follower/feed-track'
import type { NodeCall, Route } from '../../chain/node'
import { methodNamed } from '../calls/methods'
import type { Turns } from '../calls/turns'
import type { Send } from '../upstream/failover'
import type { Account } from './accounts'

export type PayerParts = { turns: Turns; send: Send }

/** Makes the follower's calls in a visitor's name: in their queue, and out of their budget. */
export class VisitorPayer implements Payer {
  readonly #account: Account
  readonly #parts: PayerParts

  constructor(account: Account, parts: PayerParts) {
    this.#account = account
    this.#parts = parts
  }

  get visitor(): string {
    return this.#account.claims.sub
  }

  isBusy(): boolean {
    return this.#parts.turns.isBusy(this.visitor)
  }

  async ask({ method, params }: NodeCall, route?: Route): Promise<unknown> {
    const { turns, send } = this.#parts
    const call = { method, params: JSON.stringify(params), route }
    const json = await this.#account.payForCall(methodNamed(method).weight, (owner) =>
      turns.run(this.visitor, () => send({ ...call, owner })),
    )
    return JSON.parse(json)
  }
}
