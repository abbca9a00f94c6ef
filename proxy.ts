import { type NextRequest, NextResponse, type ProxyConfig } from 'next/server'
import { getConfig } from './lib/config/home'
import { contentSecurityPolicy } from './lib/server/security-headers'

export function proxy(request: NextRequest): NextResponse {
  const policy = contentSecurityPolicy({
    nonce: btoa(crypto.randomUUID()),
    host: request.headers.get('host') ?? '',
    config: getConfig().config,
  })
  // Next finds the nonce for its own scripts in the request's copy.
  const headers = new Headers(request.headers)
  headers.set('content-security-policy', policy)
  const response = NextResponse.next({ request: { headers } })
  response.headers.set('content-security-policy', policy)
  return response
}

export const config: ProxyConfig = { matcher: '/((?!api/|_next/|\\.well-known/|icon\\.svg).*)' }
