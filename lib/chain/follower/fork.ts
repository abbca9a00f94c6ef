import { isPassing, judge } from '../../protocol/verdict'
import { type AskNode, getHead, type Head } from '../node'

/** The block that the node now has at `height`. Nothing if it no longer serves blocks so old. */
export async function findBlock(ask: AskNode, height: number): Promise<Head | undefined> {
  for (let tries = 1; ; tries++)
    try {
      return await getHead(ask, height)
    } catch (error) {
      if (isPassing(error)) throw error
      if (!['not-yet', 'broken'].includes(judge(error))) return undefined
      // The very next call may reach another of the pool's nodes.
      if (tries === 3) throw error
    }
}

/**
 * The newest of `blocks` (oldest first) that is still on the chain. Most reorgs are shallow, so the
 * search steps back from the end in growing strides, and then halves what is left.
 */
export async function newestStanding<block>(
  blocks: block[],
  stands: (block: block) => Promise<boolean>,
): Promise<block | undefined> {
  let [standing, replaced] = [-1, blocks.length]
  for (let stride = 1; replaced - standing > 1; stride *= 2) {
    const i = standing < 0 ? Math.max(replaced - stride, 0) : (standing + replaced) >> 1
    if (await stands(blocks[i] as block)) standing = i
    else replaced = i
  }
  return blocks[standing]
}
