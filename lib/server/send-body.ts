import { limits } from '../protocol/wire'

/** Characters. A body no longer goes out in one write, and is not watched. */
export const smallReply = 16 * 1024
const pieceBytes = 64 * 1024

/**
 * Writes `body` a piece at a time, and gives whether the client took it all. `write` resolves when
 * a piece has left, so a reader that stalls is noticed however large the body is.
 */
export async function sendBody(
  body: Buffer,
  write: (piece: Buffer) => Promise<unknown>,
): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined
  try {
    for (let at = 0; at < body.length; at += pieceBytes)
      await new Promise((resolve, reject) => {
        clearTimeout(timer)
        timer = setTimeout(reject, limits.stallSeconds * 1000)
        // A copy, so that a piece that never leaves does not keep the whole body alive.
        write(Buffer.from(body.subarray(at, at + pieceBytes))).then(resolve, reject)
      })
    return true
  } catch {
    return false
  } finally {
    clearTimeout(timer)
  }
}
