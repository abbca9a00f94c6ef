import { type Head, heightOf, isSameBlock } from '../chain/node'
import type { BlockStep } from './steps'

/** `step` is absent from the blocks before a stream's start, which no watcher has had. */
type Remembered = { head: Head; step?: BlockStep }

/** The latest blocks of a stream, oldest first: what a reorg can undo. Never empty. */
export class History {
  /** Whether blocks were delivered that can no longer be undone. */
  isTrimmed: boolean
  readonly #blocks: Remembered[]
  readonly #depth: number

  /** Starts just before `next`, which is then the first block to add. */
  constructor(next: Head, depth: number, isTrimmed = false) {
    const { parentHash: hash, timestamp } = next
    this.#blocks = [{ head: { number: `${heightOf(next) - 1}`, hash, parentHash: '', timestamp } }]
    this.#depth = depth
    this.isTrimmed = isTrimmed
  }

  get tip(): Head {
    return (this.#blocks.at(-1) as Remembered).head
  }

  get height(): number {
    return heightOf(this.tip)
  }

  /** Whether any block has reached a watcher. */
  get isUsed(): boolean {
    return this.isTrimmed || this.#blocks.some(({ step }) => step)
  }

  has(head: Head): boolean {
    return this.#blocks.some((block) => isSameBlock(block.head, head))
  }

  /** From before all that is remembered, so from a node that lags. A new fork would be younger. */
  isBefore(head: Head): boolean {
    const oldest = (this.#blocks[0] as Remembered).head
    return heightOf(head) < heightOf(oldest) && Number(head.timestamp) <= Number(oldest.timestamp)
  }

  add(head: Head, step?: BlockStep): void {
    if (this.#blocks.push({ head, step }) <= this.#depth + 1) return
    this.isTrimmed ||= Boolean(this.#blocks[0]?.step)
    this.#blocks.shift()
  }

  /** Takes the tip off, unless it is the only block left. */
  pop(): Remembered | undefined {
    return this.#blocks.length > 1 ? this.#blocks.pop() : undefined
  }

  /** The tip turned out to have another hash. */
  rename(head: Head): void {
    const tip = this.#blocks.at(-1) as Remembered
    tip.head = head
    if (tip.step) tip.step.head = head
  }
}
