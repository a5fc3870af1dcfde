_target_: spadapt.datasets.weather2k.Weather2K
name: weather2k
path: ${oc.env:SPADAPT_DATA,data}/weather2k/weather2k.npy
url: https://huggingface.co/datasets/BUPT-PRIS-727/Weather2K/resolve/main/weather2k.npy
n_steps: 1000
n_sites: 187
