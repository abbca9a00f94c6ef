import type { Budgets } from '../../auth/budgets'
import type { Claims } from '../../auth/tokens'
import { type Filter, sizeOf } from '../../chain/filter'
import type { Config } from '../../config/config'
import { RpcPassError } from '../../protocol/errors'
import { Bill, BilledCaller } from '../calls/bill'
import type { Owner } from '../calls/json-rpc'
import type { Hold, Memory } from '../memory'

type AccountsParts = { config: Config; budgets: Budgets; memory: Memory }

/** Bytes that one address or topic takes, in a filter and in the queries made from it. */
const valueBytes = 400
/** Most points to pay at once, so that what is left of a budget can still be spent. */
const instalment = 25
/** Points that any visitor may owe: one block's queries for as many filters as they may have. */
const leastCredit = 100

/** What one visitor's streams hold and owe, across all their sockets and polls on this instance. */
export class Account {
  claims: Claims
  users = 0
  readonly #parts: AccountsParts
  readonly #filters = new Map<string, { count: number; hold: Hold }>()
  #values = 0
  #debt = 0
  #isPaying = false
  #refusedUntil = 0

  constructor(claims: Claims, parts: AccountsParts) {
    this.claims = claims
    this.#parts = parts
  }

  /** Throws if there is no room for that many more bytes in the visitor's name. */
  hold(bytes: number): Hold {
    const hold = this.#parts.memory.hold(this.claims.sub)
    try {
      hold.add(bytes)
      return hold
    } catch (error) {
      hold.release()
      throw error
    }
  }

  /** Most filters in one request. It rises with the limit on values, so that one setting lifts both. */
  get maxFilters(): number {
    return Math.max(Math.floor(this.#parts.config.filterValuesPerVisitor / 40), 256)
  }

  hasFilter(filter: Filter): boolean {
    return this.#filters.has(filter.key)
  }

  /** Throws if the visitor's filters would hold too much. The same filter counts once. */
  addFilter(filter: Filter): void {
    const known = this.#filters.get(filter.key)
    if (known) return void known.count++
    const most = this.#parts.config.filterValuesPerVisitor
    if (this.#values + sizeOf(filter) > most) {
      const message = `A visitor's filters may name at most ${most} addresses and topics in all.`
      throw new RpcPassError('too_many_subscriptions', message)
    }
    const hold = this.hold((sizeOf(filter) + 1) * valueBytes)
    this.#values += sizeOf(filter)
    this.#filters.set(filter.key, { count: 1, hold })
  }

  removeFilter(filter: Filter): void {
    const known = this.#filters.get(filter.key)
    if (!known || --known.count > 0) return
    known.hold.release()
    this.#values -= sizeOf(filter)
    this.#filters.delete(filter.key)
  }

  /**
   * Charges for work that cannot wait for the budget to be asked. False, and nothing is charged, if
   * that would leave more unpaid than the budget gives in a block time, taken as 2 to 5 seconds.
   */
  charge(points: number, blockTime = 0): boolean {
    const budget = this.claims.budget?.callsPerMinute ?? this.#parts.config.callsPerMinute
    const ms = Math.min(Math.max(blockTime, 2000), 5000)
    const isAllowed = this.#debt + points <= Math.max((budget * ms) / 60_000, leastCredit)
    if (isAllowed) this.#debt += points
    if (this.#debt >= 1 && !this.#isPaying && Date.now() >= this.#refusedUntil) void this.#pay()
    return isAllowed
  }

  spend(points: number): Promise<void> {
    return this.#parts.budgets.spendEvenly(this.claims, points)
  }

  /** Charges for one upstream call and its reply, as if the visitor had made it. */
  async payForCall(points: number, send: (owner: Owner) => Promise<string>): Promise<string> {
    const { budgets, memory } = this.#parts
    const bill = new Bill(budgets, this.claims, memory.hold(this.claims.sub))
    try {
      await bill.spend(points)
      const json = await send(new BilledCaller(bill, undefined, false))
      await bill.spendOnReply(json.length)
      return json
    } finally {
      bill.hold.release()
    }
  }

  async #pay(): Promise<void> {
    this.#isPaying = true
    try {
      while (this.#debt >= 1) {
        const points = Math.min(Math.floor(this.#debt), instalment)
        await this.spend(points)
        this.#debt -= points
      }
    } catch {
      this.#refusedUntil = Date.now() + 1000
    }
    this.#isPaying = false
  }
}

export type Accounts = { open(claims: Claims): Account; close(account: Account): void }

export function createAccounts(parts: AccountsParts): Accounts {
  const accounts = new Map<string, Account>()
  return {
    open(claims) {
      const account = accounts.get(claims.sub) ?? new Account(claims, parts)
      accounts.set(claims.sub, account)
      account.claims = claims
      account.users++
      return account
    },
    close(account) {
      if (--account.users === 0) accounts.delete(account.claims.sub)
    },
  }
}

/** The one error that ends a subscription. */
export function overBudget(): RpcPassError {
  const message = "This subscription costs more than the visitor's budget allows, and has ended."
  return new RpcPassError('logs_refused', message)
}
