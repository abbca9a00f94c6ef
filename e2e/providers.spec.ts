import { startAnvil } from '../test/anvil'
import { startProvider } from '../test/provider'
import {
  expect,
  expectRising,
  key,
  numberIn,
  recordTraffic,
  startApp,
  status,
  test,
} from './fixtures'

for (const vendor of ['alchemy', 'quicknode', 'infura', 'drpc', 'generic'])
  test(`${vendor}: runs with no API key, and asks for a new token only after a 401`, async ({
    page,
  }) => {
    let provider
    const { app } = await startApp(async (anvil) => {
      provider = await startProvider(anvil, { publicKey: key.publicKey, kid: 'issued-id', vendor })
      return {
        RPC_PROVIDER: vendor,
        RPC_JWT_KEY_ID: 'issued-id',
        RPC_DIRECT_31337: provider.url,
        RPC_UPSTREAM_31337: '',
      }
    })
    const traffic = recordTraffic(page)
    await page.goto(app.url)
    await expect(status(page)).toHaveText('live')
    await expectRising(page)
    expect(
      new Set(provider.seen.map(({ status, fromBrowser }) => `${status} ${fromBrowser}`)),
    ).toEqual(new Set(['200 true', '200 false']))

    for (const refusal of ['notAboutToken', 'rateLimited']) {
      provider.refuseWith = refusal
      await expect(page.getByTestId('http-route')).toHaveText('failing')
      provider.refuseWith = undefined
      await expect(page.getByTestId('http-route')).toHaveText('direct')
    }
    expect(traffic.issued).toEqual([])

    provider.revoked.add(traffic.tokensSent()[0])
    await expect.poll(() => traffic.tokensSent().length).toBe(2)
    await expectRising(page)
    expect(traffic.issued).toHaveLength(1)
  })

test('three chains at once, direct and relayed, behind one switcher', async ({ page }) => {
  const chains = [
    { name: 'Ethereum', chainId: 1, height: 100_000, route: 'direct' },
    { name: 'Base', chainId: 8453, height: 200_000, route: 'relay' },
    { name: 'Sepolia', chainId: 11155111, height: 300_000, route: 'relay' },
  ]
  const { app } = await startApp(async () => {
    const [mainnet, base, sepolia] = await Promise.all(
      chains.map(({ chainId, height }) => startAnvil({ chainId, height, blockTime: 1 })),
    )
    const provider = await startProvider(mainnet, { publicKey: key.publicKey })
    return {
      RPC_DIRECT_1: provider.url,
      RPC_UPSTREAM_8453: base.url,
      RPC_UPSTREAM_11155111: sepolia.ws,
      RPC_UPSTREAM_31337: '',
    }
  })
  const traffic = recordTraffic(page)
  await page.goto(app.url)
  await expectRising(page, ['ws-block'])
  for (const { name, height, route } of chains) {
    await page.getByLabel('Chain', { exact: true }).selectOption({ label: name })
    await expect(page.getByTestId('http-route')).toHaveText(route)
    await expect(page.getByTestId('block-row').last()).toHaveAttribute(
      'data-number',
      new RegExp(`^${height / 1000}\\d{3}$`),
    )
    for (const id of ['http-block', 'ws-block'])
      await expect
        .poll(async () => Math.floor((await numberIn(page, id)) / 1000) * 1000)
        .toBe(height)
  }
  await expect
    .poll(() =>
      traffic.sockets
        .filter(({ ws }) => !ws.isClosed())
        .map(({ ws }) => ws.url().split('/').at(-1)),
    )
    .toEqual(['11155111'])
})
