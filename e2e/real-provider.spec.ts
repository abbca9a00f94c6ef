import { setTimeout as sleep } from 'node:timers/promises'
import { emitter } from '../test/anvil'
import { range } from '../test/client'
import { startLink } from '../test/link'
import { startPool } from '../test/pool'
import { expect, numberIn, recordRows, startApp, status, test } from './fixtures'

for (const mode of ['relay', 'direct'])
  test(`${mode}: the demo is exact on a lagging, rate-limited pool with odd data`, async ({
    page,
  }, info) => {
    let pool
    const { anvil, app } = await startApp(async (anvil) => {
      await anvil.rpc('evm_setIntervalMining', 1)
      const limits = { rateLimit: 15, maxRange: 5, needsAddress: true, keeps: 100 }
      pool = await startPool(anvil, { lag: 1200, lenient: true, sameLogIndex: true, ...limits })
      return {
        RPC_UPSTREAM_31337: `${pool.url},${pool.ws}`,
        ...(mode === 'direct' && { RPC_DIRECT_31337: pool.url }),
      }
    })
    const link = await startLink(app.port)
    const expectNoGap = await recordRows(page)
    await page.goto(link.url)
    await expect(status(page)).toHaveText('live')
    await page.getByLabel('Token address').fill(emitter)
    await expect(page.getByText('Waiting for a transfer')).toBeVisible()
    await expectNoGap((await anvil.height()) + 2)
    pool.wrongParents = [(await anvil.height()) + 4]

    const shown = []
    for (const value of range(1, 24)) {
      if (value === 8 || value === 18) link.setDown(value === 8)
      await anvil.rpc('eth_sendTransaction', { ...anvil.transfer(value), gas: '0x20000' })
      await sleep(600)
      shown.push(await numberIn(page, 'http-block'))
    }
    const values = () =>
      page
        .getByTestId('transfer-row')
        .evaluateAll((rows) => rows.map((row) => Number(row.dataset.value)))
    await expect.poll(values).toEqual(range(1, 24).reverse())
    await expectNoGap(await anvil.height())
    await expect(status(page)).toHaveText('live')
    expect(shown).toEqual(shown.toSorted((a, b) => a - b))
    await expect(page.getByText('Skipped')).toHaveCount(0)
    await page.screenshot({ path: info.outputPath('demo.png'), fullPage: true })
  })
