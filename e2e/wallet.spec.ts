import { sepolia } from 'viem/chains'
import { multicall3Bytecode } from '../node_modules/viem/_esm/constants/contracts.js'
import { startAnvil } from '../test/anvil'
import { expect, recordTraffic, startApp, test } from './fixtures'
import { injectWallet } from './wallet'

test('a wallet stays connected through renewals, sends across one, and switches chain', async ({
  page,
}) => {
  const other = await startAnvil({ chainId: sepolia.id })
  const { anvil, app } = await startApp({
    RPC_JWT_TTL_SECONDS: '6',
    RPC_UPSTREAM_11155111: other.url,
  })
  // wagmi reads through Multicall3, which the real Sepolia has.
  const multicall = await other.rpc('eth_call', { data: multicall3Bytecode }, 'latest')
  await other.rpc('anvil_setCode', sepolia.contracts.multicall3.address, multicall)
  await other.rpc('anvil_setBalance', anvil.account, '0xde0b6b3a7640000')
  const [wallet, traffic] = [await injectWallet(page, anvil), recordTraffic(page)]
  await page.goto(app.url)
  const connect = page.getByRole('button', { name: 'Connect Test Wallet' })
  await connect.waitFor()
  await page.getByLabel('Chain', { exact: true }).selectOption({ label: 'Anvil' })
  await connect.click()
  await expect(page.getByTestId('wallet-balance')).toHaveText('10000 ETH')

  await anvil.rpc('evm_setIntervalMining', 0)
  await page.getByRole('button', { name: 'Send 0 ETH to myself' }).click()
  await expect(page.getByTestId('wallet-receipt')).toContainText('pending')
  const issued = traffic.issued.length
  await expect.poll(() => traffic.issued.length).toBeGreaterThanOrEqual(issued + 3)
  await anvil.mine()
  await expect(page.getByTestId('wallet-receipt')).toContainText(
    `success in block ${await anvil.height()}`,
  )

  await page.getByLabel('Chain', { exact: true }).selectOption({ label: 'Sepolia' })
  await expect(page.getByTestId('wallet-balance')).toHaveText('1 ETH')
  const asked = (name) => wallet.requests.filter(({ method }) => method === name)
  expect(asked('wallet_addEthereumChain')[0].params[0].rpcUrls).toEqual([
    sepolia.rpcUrls.default.http[0],
  ])
  expect([asked('eth_requestAccounts').length, asked('eth_getBalance').length]).toEqual([1, 0])
  expect(traffic.calls.filter(({ status }) => status !== 200)).toEqual([])
})
