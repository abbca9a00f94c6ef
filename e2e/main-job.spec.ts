// These also run through Vercel's own CLI: `npm run test:vercel`.
import { setTimeout as sleep } from 'node:timers/promises'
import { SignJWT, UnsecuredJWT } from 'jose'
import { emitter, startAnvil } from '../test/anvil'
import { claimsOf, headerOf, makeKey } from '../test/keys'
import { call, refusalOf } from '../test/net'
import { startProvider } from '../test/provider'
import { refusedHandshake, withTicket } from '../test/socket'
import {
  expect,
  expectRising,
  key,
  marker,
  recordRows,
  recordTraffic,
  startApp,
  status,
  test,
  tokenIn,
} from './fixtures'

for (const [route, alg] of [
  ['relay', 'RS256'],
  ['direct', 'ES256'],
])
  test(`${route}, ${alg}: the page outlives three tokens on one socket, and is sent no secret`, async ({
    page,
  }) => {
    const { pem, publicKey, privateKey } = makeKey(alg)
    let provider
    const { anvil, app } = await startApp(async (anvil) => {
      if (route === 'direct') provider = await startProvider(anvil, { publicKey })
      const direct = provider && { RPC_DIRECT_31337: provider.url }
      return { RPC_JWT_PRIVATE_KEY: pem, RPC_JWT_TTL_SECONDS: '8', ...direct }
    })
    await app.warmUp?.(page)
    const [traffic, expectNoGap] = [recordTraffic(page), await recordRows(page)]
    const rendered = tokenIn(await (await page.goto(app.url)).text())

    for (const count of [1, 2, 3, 4]) {
      await expect.poll(() => traffic.tokensSent().length).toBeGreaterThanOrEqual(count)
      await expectRising(page)
    }
    await expectNoGap(await anvil.height())
    await expect(page.getByTestId('http-route')).toHaveText(route)
    await expect(status(page)).toHaveText('live')

    expect(traffic.tokensSent().slice(0, 4)).toEqual([rendered, ...traffic.issued.slice(0, 3)])
    // A stream and its blocks come from the relay in direct mode too.
    const isStream = ({ method }) => ['rpcpass_follow', 'eth_getBlockByHash'].includes(method)
    const routeOf = (call) => (provider && !isStream(call) ? provider.url : app.rpcUrl)
    expect(
      traffic.calls.filter((each) => each.status !== 200 || !each.url.startsWith(routeOf(each))),
    ).toEqual([])
    expect(traffic.sockets.map(({ ws }) => [ws.url(), ws.isClosed()])).toEqual([
      [app.wsUrl.replace('http', 'ws'), false],
    ])
    const renewals = traffic.sockets[0].sent.filter(({ method }) => method === 'rpcpass_renew')
    expect(renewals.slice(0, 3).map(({ params }) => params[0])).toEqual(traffic.issued.slice(0, 3))
    expect(
      await page.evaluate(() => JSON.stringify([localStorage, sessionStorage, document.cookie])),
    ).not.toContain('eyJ')

    const received = traffic.received.join('\n')
    expect(received).toContain('"update"')
    for (const secret of [
      marker,
      `:${anvil.port}/`,
      pem.split('\n')[2],
      privateKey.export({ format: 'jwk' }).d,
    ])
      expect(received.includes(secret)).toBe(false)
  })

test('each page load has a token of its own, and cannot be cached', async () => {
  const { app } = await startApp()
  const [first, second] = [await fetch(app.url), await fetch(app.url)]
  expect(first.headers.get('cache-control')).toMatch(
    process.env.VERCEL_CLI ? /no-store|no-cache/ : /no-store/,
  )
  const tokens = [tokenIn(await first.text()), tokenIn(await second.text())]
  expect(tokens[0]).not.toBe(tokens[1])
  for (const token of tokens)
    expect((await app.send(call('eth_blockNumber'), token)).status).toBe(200)
})

test('useWatchContractEvent subscribes over the same socket', async ({ page }) => {
  const { anvil, app } = await startApp()
  await app.warmUp?.(page)
  const traffic = recordTraffic(page)
  await page.goto(app.url)
  await expect(status(page)).toHaveText('live')
  await page.getByLabel('Token address').fill(emitter)
  const followed = () =>
    traffic.sockets[0].sent.findLast(({ method }) => method === 'rpcpass_follow').params[0]
  await expect
    .poll(followed)
    .toMatchObject({ heads: 'headers', filters: [{ address: [emitter.toLowerCase()] }] })
  await anvil.emit(41, 42)
  await expect(page.getByTestId('transfer-row')).toHaveText([/42$/, /41$/])
  expect(traffic.sockets).toHaveLength(1)
})

test('bad tokens and bad tickets are refused', async ({ page }) => {
  const { app } = await startApp(async () => ({
    RPC_UPSTREAM_1: (await startAnvil({ chainId: 1, blockTime: 1 })).url,
    RPC_ALLOWED_ORIGINS: 'https://friend.test',
  }))
  await app.warmUp?.(page)
  const token = await app.token()
  const own = { origin: app.url }
  const late = { ticket: await app.ticket(token, own), at: Date.now() }
  await page.goto(app.url)
  const ticket = await app.ticket(token, own)

  const claims = claimsOf(token)
  const sign = (payload, { privateKey }) =>
    new SignJWT(payload).setProtectedHeader(headerOf(token)).sign(privateKey)
  const [head, , signature] = token.split('.')
  const altered = Buffer.from(JSON.stringify({ ...claims, exp: claims.exp + 1 })).toString(
    'base64url',
  )
  for (const [bad, code] of [
    [await sign({ ...claims, exp: claims.iat - 1 }, key), 'token_expired'],
    [`${head}.${altered}.${signature}`, 'token_invalid'],
    [new UnsecuredJWT(claims).encode(), 'token_invalid'],
    [await sign(claims, makeKey('RS256')), 'token_invalid'],
    [ticket, 'token_invalid'],
  ])
    expect(await refusalOf(app.send(call('eth_blockNumber'), bad))).toEqual([401, code])

  // A browser learns only that a handshake failed, so the reason is read from outside it.
  const opensInBrowser = (ticket) =>
    page.evaluate(
      ([url, protocols]) =>
        new Promise((resolve) => {
          const ws = new WebSocket(url, protocols)
          ws.onopen = ws.onclose = () => resolve(ws.protocol)
        }),
      [app.wsUrl.replace('http', 'ws'), withTicket(ticket)],
    )
  async function expectRefused(ticket, code) {
    // `vercel dev` can crash when a browser hangs up on a refusal.
    if (!process.env.VERCEL_CLI) expect(await opensInBrowser(ticket)).toBe('')
    expect(await refusedHandshake(app.wsUrl, withTicket(ticket), app.url)).toEqual([401, code])
  }
  expect(await opensInBrowser(ticket)).toBe('rpc-pass.v1')
  await expectRefused(ticket, 'ticket_used')
  await expectRefused(token, 'ticket_invalid')
  await expectRefused(await app.ticket(token, own, 1), 'ticket_invalid')
  await expectRefused(await app.ticket(token, { origin: 'https://friend.test' }), 'ticket_invalid')
  const foreign = await refusedHandshake(app.wsUrl, withTicket(late.ticket), 'https://other.test')
  expect(foreign).toEqual([403, 'origin_forbidden'])
  await sleep(Math.max(late.at + 30_500 - Date.now(), 0))
  await expectRefused(late.ticket, 'ticket_expired')
})
