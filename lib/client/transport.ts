export * from './transport/pass-transport'
