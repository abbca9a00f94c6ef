import type { Config } from '../config/config'
import { RpcPassError } from '../protocol/errors'

type OriginConfig = Pick<Config, 'allowedOrigins' | 'onVercel' | 'trustedProxyHops'>

const isLoopback = (origin: string): boolean =>
  /^http:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/.test(origin)

/** Throws if the request comes from another site's page. One with no `Origin` does not. */
export function checkOrigin(
  header: (name: string) => string | undefined,
  config: OriginConfig,
): void {
  const origin = header('origin')?.toLowerCase()
  if (origin === undefined || config.allowedOrigins.includes(origin)) return

  // A browser sets the host itself, so another site's page cannot make the two agree.
  const proxied = config.onVercel || config.trustedProxyHops > 0
  const forwarded = (name: string): string | undefined =>
    proxied ? header(`x-forwarded-${name}`)?.split(',')[0]?.trim() : undefined
  const host = (forwarded('host') ?? header('host'))?.toLowerCase()
  if (origin === `https://${host}`) return
  if (origin === `http://${host}` && forwarded('proto') !== 'https') return
  // `vercel dev` rewrites the host of an upgrade. The ticket still holds it to one origin.
  if (config.onVercel && header('upgrade') && [origin, `http://${host}`].every(isLoopback)) return
  throw new RpcPassError(
    'origin_forbidden',
    'Pages on this origin may not use this app. Its owner can list it in RPC_ALLOWED_ORIGINS.',
  )
}
