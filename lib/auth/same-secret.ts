import { hash, timingSafeEqual } from 'node:crypto'

/** In constant time. Digests are compared, so that not even the secret's length shows. */
export function isSameSecret(given: string | undefined, secret: string): boolean {
  return timingSafeEqual(hash('sha256', given ?? '', 'buffer'), hash('sha256', secret, 'buffer'))
}
