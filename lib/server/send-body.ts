import { promisify } from 'node:util'
import { constants, gzip } from 'node:zlib'
import { relayLimits } from '../protocol/wire'
import type { Reply } from './http'

/** Characters. A body no longer goes out in one write, and is not watched. */
export const smallReply = 16 * 1024
const pieceBytes = 64 * 1024

/** A large reply's bytes: compressed, and marked so, if the client accepts that. */
export async function encodeBody({ body, headers }: Reply, accepted = ''): Promise<Buffer> {
  const plain = Buffer.from(body)
  headers.vary = headers.vary ? `${headers.vary}, Accept-Encoding` : 'Accept-Encoding'
  const [offer, weight = 1] = /(?:^|,)\s*gzip\s*(?:;\s*q=([\d.]+)\s*)?(?:,|$)/i.exec(accepted) ?? []
  if (!offer || !Number(weight)) return plain
  // Off the main thread, and at the quickest level: hex gains little from the slower ones.
  const packed = await promisify(gzip)(plain, { level: constants.Z_BEST_SPEED }).catch(() => plain)
  if (packed !== plain) headers['content-encoding'] = 'gzip'
  return packed
}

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
        timer = setTimeout(reject, relayLimits.stallSeconds * 1000)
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
