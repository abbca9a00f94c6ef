import type { KeyObject } from 'node:crypto'
import { EncryptJWT, errors, jwtDecrypt } from 'jose'
import { deriveSecret } from '../../auth/secrets'
import type { Claims } from '../../auth/tokens'
import { RpcPassError } from '../../protocol/errors'
import { paymasterUrlSeconds } from '../../protocol/wire'

/** URLs for a wallet that calls the paymaster itself, and can be given no header (EIP-5792). */
export type PaymasterUrls = {
  /** The path goes after the relay's URL. */
  issue(claims: Claims, chainId: number): Promise<{ path: string; expiresIn: number }>
  /** Gives the visitor and the chain that a path was issued for. */
  verify(path: string): Promise<{ claims: Claims; chainId: number }>
}

/** It stands where a chain's id would, so that the route for calls serves it. */
const prefix = '/api/rpc/paymaster.'

export function isPaymasterPath(path: string): boolean {
  return path.includes(prefix)
}

export function createPaymasterUrls(privateKey: KeyObject): PaymasterUrls {
  const secret = deriveSecret(privateKey, 'paymaster')
  return {
    async issue({ sub, budget }, chainId) {
      // Encrypted, because a wallet's vendor gets to see it, and a login may name a visitor by email.
      const sealed = await new EncryptJWT({ sub, budget, chainId })
        .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
        .setExpirationTime(`${paymasterUrlSeconds}s`)
        .encrypt(secret)
      // Its second part is empty, and a firewall may take two dots in a path for an attack.
      return { path: prefix + sealed.replace('..', '.'), expiresIn: paymasterUrlSeconds }
    },
    async verify(path) {
      // With `trailingSlash`, Next adds one.
      const sealed = path.slice(path.indexOf(prefix) + prefix.length).replace(/\/$/, '')
      const { payload } = await jwtDecrypt<Claims & { chainId: number }>(
        sealed.replace('.', '..'),
        secret,
        {
          keyManagementAlgorithms: ['dir'],
          contentEncryptionAlgorithms: ['A256GCM'],
        },
      ).catch((error) => {
        throw error instanceof errors.JWTExpired
          ? new RpcPassError(
              'ticket_expired',
              'This paymaster URL has expired. Go back to the app.',
            )
          : new RpcPassError('ticket_invalid', 'This paymaster URL was not issued by this app.')
      })
      const { sub, exp, budget, chainId } = payload
      return { claims: { sub, exp, budget }, chainId }
    },
  }
}
