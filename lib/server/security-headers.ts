import type { Config } from '../config/config'

export const securityHeaders: Record<string, string> = {
  'Strict-Transport-Security': 'max-age=31536000',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
  'Referrer-Policy': 'strict-origin-when-cross-origin',
  'Permissions-Policy': 'camera=(), microphone=(), geolocation=()',
}

type Page = { nonce: string; host: string; config: Config | undefined }

/** The page holds a token, so only its own scripts may run, and they may reach only its nodes. */
export function contentSecurityPolicy({ nonce, host, config }: Page): string {
  const turnstile = config?.turnstile ? ['https://challenges.cloudflare.com'] : []
  const direct = config?.chains.flatMap(({ directUrl }) =>
    directUrl ? new URL(directUrl).origin : [],
  )
  // Older Safari does not count the page's own sockets as 'self'. The host is the client's text.
  const sockets = /^[\w.-]+(:\d+)?$/.test(host) ? [`ws://${host}`, `wss://${host}`] : []
  // React rebuilds server stack traces with eval in development.
  const development = process.env.NODE_ENV === 'development' ? ["'unsafe-eval'"] : []

  return Object.entries({
    'default-src': ["'self'"],
    'script-src': ["'self'", `'nonce-${nonce}'`, "'strict-dynamic'", ...turnstile, ...development],
    // A nonce cannot cover `style` attributes, which React and wallet dialogs write.
    'style-src': ["'self'", "'unsafe-inline'"],
    // Wallets announce their icons as data URLs.
    'img-src': ["'self'", 'data:'],
    'connect-src': ["'self'", ...sockets, ...new Set(direct)],
    'frame-src': turnstile.length > 0 ? turnstile : ["'none'"],
    'frame-ancestors': ["'none'"],
    'object-src': ["'none'"],
    'base-uri': ["'none'"],
    'form-action': ["'self'"],
  })
    .map(([directive, sources]) => `${directive} ${sources.join(' ')}`)
    .join('; ')
}
