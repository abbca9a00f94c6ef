import { type KeyObject, randomUUID } from 'node:crypto'
import { errors, jwtVerify, SignJWT } from 'jose'
import { RpcPassError } from '../protocol/errors'
import { relayLimits } from '../protocol/wire'
import type { Store } from '../store/store'
import { deriveSecret } from './secrets'
import { type Claims, tokenExpired } from './tokens'

/** Where a ticket may be used. `origin` is absent outside a browser. */
type Scope = { chainId: number; origin: string | undefined }

export type Tickets = {
  issue(claims: Claims, scope: Scope): Promise<{ ticket: string; expiresIn: number }>
  /** Uses a ticket up, and gives the claims of the token that bought it. */
  spend(ticket: string, scope: Scope): Promise<Claims>
}

const typ = 'rpc-pass-ticket'

export function createTickets(privateKey: KeyObject, store: Store): Tickets {
  const secret = deriveSecret(privateKey, 'ticket')
  const invalid = (why: string): RpcPassError =>
    new RpcPassError('ticket_invalid', `The ticket ${why}.`)
  return {
    async issue(token, scope) {
      const ticket = await new SignJWT({ token, ...scope })
        .setProtectedHeader({ alg: 'HS256', typ })
        .setExpirationTime(`${relayLimits.ticketSeconds}s`)
        .setJti(randomUUID())
        .sign(secret)
      return { ticket, expiresIn: relayLimits.ticketSeconds }
    },
    async spend(ticket, { chainId, origin }) {
      const { payload } = await jwtVerify<Scope & { token: Claims; jti: string }>(ticket, secret, {
        algorithms: ['HS256'],
        typ,
      }).catch((error) => {
        if (!(error instanceof errors.JWTExpired)) throw invalid('was not issued by this app')
        throw new RpcPassError('ticket_expired', 'The ticket has expired. Get a new one.')
      })
      if (payload.chainId !== chainId) throw invalid('is for another chain')
      if (payload.origin !== origin) throw invalid('was issued to another origin')
      if (payload.token.exp * 1000 <= Date.now()) throw tokenExpired()
      // Remembered for twice its life, in case the instances' clocks differ.
      if (!(await store.claim(payload.jti, relayLimits.ticketSeconds * 2)))
        throw new RpcPassError('ticket_used', 'The ticket was used already. Each opens one socket.')
      return payload.token
    },
  }
}
