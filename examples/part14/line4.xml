<?xml version="1.0" encoding="utf-8"?>
<!-- One reader, as an engineering tool would write it. site.toml binds it to DDS. -->
<PubSubConfiguration2DataType xmlns="http://opcfoundation.org/UA/2008/02/Types.xsd">
  <Connections>
    <PubSubConnectionDataType>
      <Name>Line 4</Name>
      <Enabled>true</Enabled>
      <TransportProfileUri>http://opcfoundation.org/UA-Profile/Transport/pubsub-udp-uadp</TransportProfileUri>
      <Address>
        <TypeId><Identifier>i=21176</Identifier></TypeId>
        <Body>
          <NetworkAddressUrlDataType><Url>opc.udp://239.0.0.1:4840</Url></NetworkAddressUrlDataType>
        </Body>
      </Address>
      <ReaderGroups>
        <ReaderGroupDataType>
          <Name>Drives</Name>
          <Enabled>true</Enabled>
          <SecurityMode>None_1</SecurityMode>
          <DataSetReaders>
            <DataSetReaderDataType>
              <Name>Axis 1</Name>
              <Enabled>true</Enabled>
              <PublisherId><Value><UInt16>2234</UInt16></Value></PublisherId>
              <WriterGroupId>100</WriterGroupId>
              <DataSetWriterId>1</DataSetWriterId>
              <DataSetMetaData>
                <Name>Axis</Name>
                <Fields>
                  <FieldMetaData>
                    <Name>position</Name>
                    <BuiltInType>11</BuiltInType>
                    <DataType><Identifier>i=11</Identifier></DataType>
                    <ValueRank>-1</ValueRank>
                  </FieldMetaData>
                </Fields>
              </DataSetMetaData>
              <MessageReceiveTimeout>100</MessageReceiveTimeout>
            </DataSetReaderDataType>
          </DataSetReaders>
        </ReaderGroupDataType>
      </ReaderGroups>
    </PubSubConnectionDataType>
  </Connections>
  <Enabled>true</Enabled>
</PubSubConfiguration2DataType>
