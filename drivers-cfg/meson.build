# Programs find the profiles from their own path, both here and under the install prefix.
foreach profile : ['af_packet', 'af_xdp', 'e1000', 'i40e', 'iavf', 'ice', 'ixgbe', 'memif', 'mlx5',
                   'virtio', 'vmxnet3']
  configure_file(input: profile + '.yaml', output: profile + '.yaml', copy: true,
                 install_dir: 'share/treebeat/drivers-cfg')
endforeach
