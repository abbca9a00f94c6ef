import type { Budgets } from '../../auth/budgets'
import type { Claims } from '../../auth/tokens'
import type { Seen } from '../../chain/seen'
import { limits } from '../../protocol/wire'
import type { Hold } from '../memory'
import { replyTooLarge } from '../upstream/endpoint'
import type { Caller } from './answer'
import type { Owner } from './json-rpc'

/** A message that has not been read yet. `size` is NaN if it was not declared. */
export type Body = {
  size: number
  read(receive: (bytes: number) => void): string | Promise<string>
}

function ignore(): void {}

// Classes, because these are made for every call, where closures are slow to make.

/** What one message holds in memory, and what it costs its visitor. */
export class Bill {
  readonly claims: Claims
  readonly hold: Hold
  replyBytes = 0
  readonly #budgets: Budgets
  #paidReplyBytes = 0
  #prepaid = 0

  constructor(budgets: Budgets, claims: Claims, hold: Hold) {
    this.#budgets = budgets
    this.claims = claims
    this.hold = hold
  }

  spend(points: number): Promise<void> {
    return this.#budgets.spend('calls', this.claims, points)
  }

  /** Charges for the message's calls, of which `read` may have taken the first point. */
  spendOnCalls(points: number): Promise<void> | undefined {
    return points > this.#prepaid ? this.spend(points - this.#prepaid) : undefined
  }

  spendOnBytes(bytes: number, perPoint: number): Promise<void> | undefined {
    const points = Math.floor(bytes / perPoint)
    return points > 0 ? this.#budgets.spendEvenly(this.claims, points) : undefined
  }

  /** A small body is read before the budget is asked, so that a refusal can name the calls' ids. */
  read(body: Body): string | Promise<string> {
    if (!(body.size < limits.requestBytesPerPoint)) return this.#readLarge(body)
    this.hold.add(body.size)
    return body.read(ignore)
  }

  /** Counts an answer of `bytes` that is being held, and charges once a point's worth has added up. */
  spendOnReply(bytes: number): Promise<void> | undefined {
    this.replyBytes += bytes
    if (this.replyBytes > limits.replyBytes) throw replyTooLarge()
    const unpaid = this.replyBytes - this.#paidReplyBytes
    this.#paidReplyBytes += unpaid - (unpaid % limits.replyBytesPerPoint)
    return this.spendOnBytes(unpaid, limits.replyBytesPerPoint)
  }

  async #readLarge({ size, read }: Body): Promise<string> {
    const perPoint = limits.requestBytesPerPoint
    const declared = size <= limits.bodyBytes ? size : 0
    this.#prepaid = 1
    await this.spend(1)
    this.hold.add(declared)
    await this.spendOnBytes(declared, perPoint)
    let undeclared = -declared
    let text: string
    try {
      text = await read((bytes) => {
        undeclared += bytes
        if (undeclared > 0) this.hold.add(Math.min(undeclared, bytes))
      })
    } catch (error) {
      this.spendOnBytes(undeclared, perPoint)?.catch(() => {})
      throw error
    }
    await this.spendOnBytes(undeclared, perPoint)
    return text
  }
}

/** One call of a message, as the code that answers it sees its visitor. */
export class BilledCaller implements Caller, Owner {
  readonly visitor: string
  readonly seen: Seen | undefined
  /** Whatever it costs, a sender must learn what became of a transaction. */
  readonly isOwedAnswer: boolean
  readonly #bill: Bill
  #received = 0

  constructor(bill: Bill, seen: Seen | undefined, isOwedAnswer: boolean) {
    this.visitor = bill.claims.sub
    this.seen = seen
    this.isOwedAnswer = isOwedAnswer
    this.#bill = bill
  }

  charge(points: number): Promise<void> {
    return this.#bill.spend(points)
  }

  receive(bytes: number): void {
    if (this.isOwedAnswer) this.#bill.hold.adjust(bytes)
    else this.#bill.hold.add(bytes)
    this.#received += bytes
  }

  /** Lets go of what has been received, and gives how much that was. */
  discard(): number {
    const received = this.#received
    this.#bill.hold.adjust(-received)
    this.#received = 0
    return received
  }
}
