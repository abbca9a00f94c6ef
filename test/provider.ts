// A node provider that checks JWTs, in front of anvil. It shares no code with the app: signatures
// are checked with node:crypto. Each vendor's rules and error shapes are from its documentation.
import { verify } from 'node:crypto'
import { post, serve } from './net'

const rpcError = (status, code, message) =>
  Response.json({ jsonrpc: '2.0', id: null, error: { code, message } }, { status })

const generic = {
  path: '/',
  scheme: 'Bearer ',
  accepts: (_header, claims) => typeof claims.sub === 'string' && typeof claims.aud === 'string',
  unauthorized: () => rpcError(401, -32000, 'Unauthorized'),
  notAboutToken: () => rpcError(403, -32000, 'Forbidden'),
  rateLimited: () => rpcError(429, -32005, 'Too many requests'),
}

const vendors = {
  generic,
  alchemy: {
    path: '/v2',
    scheme: 'Bearer ',
    maxLogRange: 10,
    unauthorized: () => rpcError(401, -32600, 'Must be authenticated!'),
    notAboutToken: () => rpcError(403, -32600, 'Monthly capacity limit exceeded.'),
    rateLimited: () => rpcError(429, 429, 'Your app has exceeded its compute units per second.'),
  },
  quicknode: {
    path: '/',
    scheme: 'Bearer ',
    maxLogRange: 5,
    unauthorized: () => Response.json({ error: 'UNAUTHORIZED' }, { status: 401 }),
    notAboutToken: () => Response.json({ error: 'Endpoint disabled' }, { status: 403 }),
    rateLimited: () => rpcError(429, -32007, '15/second request limit reached'),
  },
  infura: {
    path: '/v3/0123456789abcdef0123456789abcdef',
    scheme: 'Bearer ',
    accepts: (header, claims) => header.typ === 'JWT' && claims.aud === 'infura.io',
    unauthorized: () => new Response('invalid JWT', { status: 401 }),
    notAboutToken: () => new Response('daily credit limit reached', { status: 402 }),
    rateLimited: () => rpcError(429, -32005, 'Too Many Requests'),
  },
  // dRPC does not document its errors.
  drpc: {
    ...generic,
    path: '/ogrpc?network=ethereum&dkey=visible',
    scheme: '',
    accepts: undefined,
  },
}

export async function startProvider(anvil, { publicKey, kid, vendor = 'generic' }) {
  const rules = vendors[vendor]
  const provider = {
    /** `{ token, status, body, contentType, fromBrowser }` for each POST. */
    seen: [],
    /** Names one of the vendor's refusals, to give to every call. */
    refuseWith: undefined,
    corsOnRefusals: true,
    allowHeaders: 'authorization, content-type',
    /** `token` and `expiry` can be turned off, as a careless set-up would. */
    checks: { token: true, expiry: true },
    revoked: new Set(),
    clockAhead: 0,
  }

  function isGood(token) {
    try {
      const [head, body, signature] = token.split('.')
      const [header, claims] = [head, body].map((part) =>
        JSON.parse(Buffer.from(part, 'base64url')),
      )
      const key = { key: publicKey, dsaEncoding: 'ieee-p1363' }
      return (
        header.alg === (publicKey.asymmetricKeyType === 'rsa' ? 'RS256' : 'ES256') &&
        (kid ? header.kid === kid : header.kid) &&
        verify(
          'sha256',
          Buffer.from(`${head}.${body}`),
          key,
          Buffer.from(signature, 'base64url'),
        ) &&
        (claims.exp * 1000 > Date.now() || !provider.checks.expiry) &&
        (rules.accepts?.(header, claims) ?? true) &&
        !provider.revoked.has(token)
      )
    } catch {
      return false
    }
  }

  async function answer(token, body) {
    if (provider.checks.token && !isGood(token)) return rules.unauthorized()
    if (provider.refuseWith) return rules[provider.refuseWith]()
    const { method, params } = JSON.parse(body)
    if (method === 'eth_getLogs' && params[0].toBlock - params[0].fromBlock >= rules.maxLogRange)
      return rpcError(400, -32600, `eth_getLogs is limited to a ${rules.maxLogRange} block range`)
    return Response.json(await (await post(anvil.url, body)).json())
  }

  const server = await serve(async (request) => {
    const { pathname, search } = new URL(request.url)
    if (pathname + search !== rules.path) return new Response(null, { status: 404 })
    const cors = { 'access-control-allow-origin': '*' }
    if (request.method === 'OPTIONS')
      return new Response(null, {
        status: 204,
        headers: { ...cors, 'access-control-allow-headers': provider.allowHeaders },
      })
    const authorization = request.headers.get('authorization') ?? ''
    const token = authorization.startsWith(rules.scheme)
      ? authorization.slice(rules.scheme.length)
      : ''
    const body = await request.text()
    const response = await answer(token, body)
    provider.seen.push({
      token,
      body,
      status: response.status,
      contentType: request.headers.get('content-type'),
      fromBrowser: request.headers.has('origin'),
    })
    if (response.ok || provider.corsOnRefusals)
      response.headers.set('access-control-allow-origin', '*')
    response.headers.set('date', new Date(Date.now() + provider.clockAhead).toUTCString())
    return response
  })
  return Object.assign(provider, server, { url: server.url + rules.path })
}
