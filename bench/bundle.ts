import { gzipSync } from 'node:zlib'
import { chromium } from '@playwright/test'
import config from '../playwright.config'
import { startAnvil } from '../test/anvil'
import { later } from '../test/cleanup'
import { startServer } from '../test/process'
import { type Row, show } from './report'
import { settingsFor, startBaseline } from './servers'

/** Of the scripts that a browser fetches: those that the HTML names, and all up to two seconds after the first block. */
async function kilobytes(browser, url: string): Promise<{ first: number; all: number }> {
  const page = await browser.newPage()
  const scripts = []
  page.on(
    'response',
    (response) => response.request().resourceType() === 'script' && scripts.push(response),
  )
  const html = await (await page.goto(url)).text()
  await page.getByTestId('ws-block').filter({ hasText: /\d/ }).waitFor()
  await page.waitForTimeout(2000)
  const total = { first: 0, all: 0 }
  for (const script of scripts) {
    const size = gzipSync(await script.body()).length / 1000
    total.all += size
    if (html.includes(new URL(script.url()).pathname.replace('/_next/', ''))) total.first += size
  }
  return total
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
  const row = (measure: string, part: string, atMost?: number): Row => ({
    measure,
    ours: `${show(ours[part])} KB`,
    baseline: `${show(minimal[part])} KB`,
    value: ours[part],
    unit: ' KB',
    atMost,
  })
  return [
    row('First-load JavaScript, gzipped (baseline: minimal page)', 'first', 195),
    row('The same, with the cards that load afterwards', 'all'),
  ]
}
