import { inOrder, type Log } from '../chain/node'
import type { BlockStep } from './steps'

/** What a block's watchers were given. Filters in `refused` got none of it. */
type Delivered = { logs: Log[]; refused?: ReadonlySet<string> | undefined }

const maxLogs = 20_000

/** The logs of the latest blocks, for a reorg to take back. */
export class DeliveredLogs {
  readonly #blocks = new Map<BlockStep, Delivered>()
  /** The sequence number of the last block whose logs were too many, or too old, to keep. */
  #forgottenTo = -1
  #count = 0
  readonly #depth: number

  constructor(depth: number, start?: DeliveredLogs) {
    this.#depth = depth
    if (start) this.merge(start)
  }

  add(step: BlockStep, delivered: Delivered): void {
    this.#count += delivered.logs.length - (this.#blocks.get(step)?.logs.length ?? 0)
    this.#blocks.set(step, delivered)
    for (const [block, { logs }] of this.#blocks) {
      if (this.#blocks.size <= this.#depth && (this.#count <= maxLogs || block === step)) break
      this.take(block)
      if (logs.length > 0) this.#forgottenTo = Math.max(this.#forgottenTo, sequenceOf(block))
    }
  }

  take(step: BlockStep): Delivered & { isForgotten: boolean } {
    const delivered = this.#blocks.get(step)
    this.#blocks.delete(step)
    this.#count -= delivered?.logs.length ?? 0
    return {
      logs: [],
      ...delivered,
      isForgotten: !delivered && sequenceOf(step) <= this.#forgottenTo,
    }
  }

  /** Adds what another stream delivered for the same blocks. */
  merge(other: DeliveredLogs): void {
    this.#forgottenTo = Math.max(this.#forgottenTo, other.#forgottenTo)
    for (const [step, theirs] of other.#blocks) {
      const own = this.#blocks.get(step)
      const refused = new Set([...(own?.refused ?? []), ...(theirs.refused ?? [])])
      this.add(step, own ? { logs: inOrder([...own.logs, ...theirs.logs]), refused } : theirs)
    }
  }
}

function sequenceOf(step: BlockStep): number {
  return (step as BlockStep & { sequence: number }).sequence
}
