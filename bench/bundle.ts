import { gzipSync } from 'node:zlib'
import { chromium } from '@playwright/test'
import config from '../playwright.config'
import { startAnvil } from '../test/anvil'
import { later } from '../test/cleanup'
import { startServer } from '../test/process'
import { type Row, show } from './report'
import { settingsFor, startBaseline } from './servers'

/** Every script that a browser fetches until the page shows a block, and for two seconds more. */
async function kilobytes(browser, url: string): Promise<number> {
  const page = await browser.newPage()
  const scripts = []
  page.on(
    'response',
    (response) => response.request().resourceType() === 'script' && scripts.push(response.body()),
  )
  await page.goto(url)
  await page.getByTestId('ws-block').filter({ hasText: /\d/ }).waitFor()
  await page.waitForTimeout(2000)
  return (await Promise.all(scripts)).reduce((sum, body) => sum + gzipSync(body).length, 0) / 1000
}

export async function benchBundle(): Promise<Row[]> {
  const anvil = await startAnvil({ blockTime: 1 })
  const [baseline, server] = [
    await startBaseline(anvil.url),
    await startServer(settingsFor(anvil.url)),
  ]
  const browser = await chromium.launch(config.use.launchOptions)
  later(() => browser.close())
  const [ours, minimal] = [
    await kilobytes(browser, server.url),
    await kilobytes(browser, baseline.url),
  ]
  const measure = 'First-load JavaScript, gzipped (baseline: minimal page)'
  return [
    {
      measure,
      ours: `${show(ours)} KB`,
      baseline: `${show(minimal)} KB`,
      value: ours,
      unit: ' KB',
      atMost: 195,
    },
  ]
}
