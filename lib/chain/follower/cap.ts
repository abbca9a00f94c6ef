import type { Clock } from '../clock'

/** A limit that a refusal has shown. It doubles as time passes, since the cause may have gone. */
export class Cap {
  readonly #most: number
  readonly #clock: Clock
  readonly #doubleEvery: number
  #lowered: { to: number; at: number } | undefined

  constructor(most: number, clock: Clock, doubleEvery = 60_000) {
    this.#most = most
    this.#clock = clock
    this.#doubleEvery = doubleEvery
  }

  get value(): number {
    if (!this.#lowered) return this.#most
    const doublings = Math.floor((this.#clock.now() - this.#lowered.at) / this.#doubleEvery)
    return Math.min(this.#lowered.to * 2 ** doublings, this.#most)
  }

  get isLowered(): boolean {
    return this.value < this.#most
  }

  lower(to: number): void {
    this.#lowered = { to: Math.max(Math.floor(to), 1), at: this.#clock.now() }
  }
}
